<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="gene_expression" name="Gene expression" substanceUnits="item" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>A gene is transcribed and its mRNA translated, so protein comes in bursts.</p>
        <p>In the long run M is Poisson with mean 4, while P has mean 100 and the Fano factor 1 +
        5/0.7.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="30"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="G" name="Gene" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000251"/>
      <species id="M" name="mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000250"/>
      <species id="P" name="Protein" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of transcription" value="2" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of translation" value="5" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k3" name="Rate constant of transcript decay" value="0.5" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k4" name="Rate constant of protein decay" value="0.2" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="transcription" name="Transcription" reversible="false" sboTerm="SBO:0000183">
        <listOfReactants>
          <speciesReference species="G" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="G" stoichiometry="1" constant="true"/>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k1</ci>
              <ci>G</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="translation" name="Translation" reversible="false" sboTerm="SBO:0000184">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfProducts>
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
      <reaction id="transcript_decay" name="Transcript decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k3</ci>
              <ci>M</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="protein_decay" name="Protein decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k4</ci>
              <ci>P</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
