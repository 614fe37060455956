<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="toggle" name="Genetic toggle switch" substanceUnits="item" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>Two genes that repress each other, so that one or the other wins.</p>
        <p>The distribution has one mode with U high and one with V high. The ODE settles in one of
        them.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="100"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="U" name="First repressor" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="V" name="Second repressor" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of first synthesis" value="16" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of second synthesis" value="50" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k3" name="Rate constant of first decay" value="1" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k4" name="Rate constant of second decay" value="1" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="n" name="Hill coefficient of repression by U" value="2.5" constant="true" sboTerm="SBO:0000190"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="first_synthesis" name="First synthesis" reversible="false" sboTerm="SBO:0000393">
        <listOfProducts>
          <speciesReference species="U" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="V" sboTerm="SBO:0000020"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <ci>k1</ci>
              <apply>
                <plus/>
                <cn type="integer">1</cn>
                <ci>V</ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="second_synthesis" name="Second synthesis" reversible="false" sboTerm="SBO:0000393">
        <listOfProducts>
          <speciesReference species="V" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="U" sboTerm="SBO:0000020"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <ci>k2</ci>
              <apply>
                <plus/>
                <cn type="integer">1</cn>
                <apply>
                  <power/>
                  <ci>U</ci>
                  <ci>n</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="first_decay" name="First decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="U" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k3</ci>
              <ci>U</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="second_decay" name="Second decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="V" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k4</ci>
              <ci>V</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
