<qgis>
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="0.6" classificationMin="0" classificationMax="1">
      <rastershader>
        <colorrampshader colorRampType="DISCRETE">
          <item value="0" label="open" color="#a9765a" alpha="0"/>
          <item value="inf" label="building" color="#a9765a" alpha="255"/>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
