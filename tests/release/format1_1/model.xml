<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <vulnerabilityModel id="made-up" assetCategory="buildings" lossCategory="structural">
    <vulnerabilityFunction id="brick" dist="BT">
      <imls imt="PGA">0.02 0.1 0.3 0.8 2.5</imls>
      <meanLRs>0 0.01 0.15 0.6 0.95</meanLRs>
      <covLRs>0 1 0.7 0.3 0.05</covLRs>
    </vulnerabilityFunction>
    <vulnerabilityFunction id="timber" dist="LN">
      <imls imt="PGA">0.02 0.1 0.3 0.8 2.5</imls>
      <meanLRs>0 0.002 0.03 0.2 0.6</meanLRs>
      <covLRs>0 0.8 0.6 0.4 0.15</covLRs>
    </vulnerabilityFunction>
  </vulnerabilityModel>
</nrml>
