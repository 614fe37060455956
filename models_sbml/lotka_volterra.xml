<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="lotka_volterra" name="Lotka-Volterra" substanceUnits="item" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>Predators and prey: the ODE rests while paths spiral outwards.</p>
        <p>The start is the fixed point of the ODE. Paths circle it ever more widely until one
        species dies out. With k1 = 10, k2 = 0.01, k3 = 10 and B = 600 the ODE is a closed orbit.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="10"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="A" name="Prey" compartment="cell" initialAmount="1000" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000240"/>
      <species id="B" name="Predators" compartment="cell" initialAmount="1000" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000240"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of prey birth" value="2" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of predation" value="0.002" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k3" name="Rate constant of predator death" value="2" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="prey_birth" name="Prey birth" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k1</ci>
              <ci>A</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predation" name="Predation" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
          <speciesReference species="B" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="B" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k2</ci>
              <ci>A</ci>
              <ci>B</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predator_death" name="Predator death" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="B" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k3</ci>
              <ci>B</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
