<?xml version="1.0" encoding="UTF-8"?>
<!-- The services of the OPC UA/DDS Gateway specification's example (10.3.1): View and Attribute. -->
<dds xmlns="http://www.omg.org/spec/DDS-OPCUA">
  <ddsopcua_gateway name="MyGateway">
    <opcua_connection name="MyServerConnection" server_endpoint_url="opc.tcp://10.10.100.130:55001">
      <timeout>5000</timeout>
    </opcua_connection>
    <domain_participant name="MyDomainParticipant" domain_id="0"/>
    <opcua_to_dds_bridge name="MyOpcUa2DdsBridge">
      <service_set opcua_connection_ref="MyServerConnection" domain_participant_ref="MyDomainParticipant">
        <view_service_set><enabled>true</enabled></view_service_set>
        <query_service_set><enabled>false</enabled></query_service_set>
        <attribute_service_set><enabled>true</enabled></attribute_service_set>
        <method_service_set><enabled>false</enabled></method_service_set>
      </service_set>
    </opcua_to_dds_bridge>
  </ddsopcua_gateway>
</dds>
