<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="dimerization" name="Dimerization" substanceUnits="item" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>Reversible dimerisation: a product of Poisson distributions under a conservation law.</p>
        <p>The stationary distribution is a product of two Poisson distributions, conditioned on A +
        2 D = 30.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="10"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="A" name="Monomer" compartment="cell" initialAmount="30" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="D" name="Dimer" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000296"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of association" value="0.01" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of dissociation" value="0.2" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="association" name="Association" reversible="false" sboTerm="SBO:0000177">
        <listOfReactants>
          <speciesReference species="A" stoichiometry="2" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="D" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k1</ci>
              <ci>A</ci>
              <apply>
                <minus/>
                <ci>A</ci>
                <cn type="integer">1</cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="dissociation" name="Dissociation" reversible="false" sboTerm="SBO:0000180">
        <listOfReactants>
          <speciesReference species="D" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k2</ci>
              <ci>D</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
