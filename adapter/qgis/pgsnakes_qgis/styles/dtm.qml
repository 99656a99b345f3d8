<qgis>
  <pipe>
    <rasterrenderer type="hillshade" band="1" azimuth="315" angle="50" zfactor="$exaggeration" opacity="1"/>
    <brightnesscontrast brightness="15" contrast="-12" gamma="1"/>
    <rasterresampler zoomedInResampler="bilinear" maxOversampling="2"/>
  </pipe>
</qgis>
