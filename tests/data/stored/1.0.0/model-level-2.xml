<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="birth_death" name="Birth and death" sboTerm="SBO:0000063">
    <notes>
  <body xmlns="http://www.w3.org/1999/xhtml">
    <p>Constant production and first-order decay: Poisson at all times.</p>
    <p>M is Poisson with mean 10 (1 - exp(-t)).</p>
  </body>
</notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="10"/></annotation>
    <listOfUnitDefinitions>
      <unitDefinition id="substance">
        <listOfUnits>
          <unit kind="item" exponent="1" scale="0" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" name="mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000250"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of birth" value="4" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of death" value="1" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="birth" name="Birth" reversible="false" sboTerm="SBO:0000393">
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>k1</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death" name="Death" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k2</ci>
              <ci>M</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
