<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="telegraph" name="Telegraph model" substanceUnits="item" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>A gene that switches on and off slowly, which makes its mRNA bimodal.</p>
        <p>The stationary distribution of M has one mode at 0 and one at 13. It is not Poisson.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="40"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="Off" name="Inactive gene" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000251"/>
      <species id="On" name="Active gene" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000251"/>
      <species id="M" name="mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000250"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of activation" value="0.25" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of inactivation" value="0.15" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k3" name="Rate constant of transcription" value="15" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k4" name="Rate constant of transcript decay" value="1" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="activation" name="Activation" reversible="false" sboTerm="SBO:0000182">
        <listOfReactants>
          <speciesReference species="Off" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="On" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k1</ci>
              <ci>Off</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="inactivation" name="Inactivation" reversible="false" sboTerm="SBO:0000182">
        <listOfReactants>
          <speciesReference species="On" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Off" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k2</ci>
              <ci>On</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcription" name="Transcription" reversible="false" sboTerm="SBO:0000183">
        <listOfReactants>
          <speciesReference species="On" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="On" stoichiometry="1" constant="true"/>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k3</ci>
              <ci>On</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcript_decay" name="Transcript decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k4</ci>
              <ci>M</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
