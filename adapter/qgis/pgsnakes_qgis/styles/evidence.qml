<qgis>
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="0.8" classificationMin="0" classificationMax="5">
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" minimumValue="0" maximumValue="5">
          <item value="0" label="As any ground" color="$colour" alpha="0"/>
          <item value="5" label="Clear" color="$colour" alpha="255"/>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
    <rasterresampler zoomedInResampler="bilinear" maxOversampling="2"/>
  </pipe>
</qgis>
