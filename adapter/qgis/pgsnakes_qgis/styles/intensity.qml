<qgis>
  <pipe>
    <rasterrenderer type="singlebandgray" grayBand="1" gradient="BlackToWhite" opacity="0.45">
      <contrastEnhancement>
        <minValue>$dark</minValue>
        <maxValue>$bright</maxValue>
        <algorithm>StretchToMinimumMaximum</algorithm>
      </contrastEnhancement>
    </rasterrenderer>
    <rasterresampler zoomedInResampler="bilinear" maxOversampling="2"/>
  </pipe>
  <!-- Multiply: dark asphalt darkens the relief, and bright grass leaves it as it is. -->
  <blendMode>6</blendMode>
</qgis>
