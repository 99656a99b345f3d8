<qgis>
  <pipe>
    <rasterrenderer type="hillshade" band="1" azimuth="315" angle="50" zfactor="$exaggeration" multidirection="1" opacity="1"/>
    <rasterresampler zoomedInResampler="bilinear" maxOversampling="2"/>
  </pipe>
</qgis>
