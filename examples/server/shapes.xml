<?xml version="1.0" encoding="UTF-8"?>
<!-- The shapes of the gateway specification's 10.3.2:  taktgate run shapes.xml -->
<dds xmlns="http://www.omg.org/spec/DDS-OPCUA">
  <types>
    <struct name="ShapeType">
      <member name="color" stringMaxLength="128" type="string" key="true"/>
      <member name="x" type="int32"/>
      <member name="y" type="int32"/>
      <member name="shapesize" type="int32"/>
    </struct>
  </types>
  <ddsopcua_gateway name="MyOtherGateway">
    <opcua_server name="MyServer">
      <configuration_file>my-server.toml</configuration_file>
    </opcua_server>
    <domain_participant name="DomainParticipant0" domain_id="0">
      <register_type name="ShapeType" type_ref="ShapeType"/>
    </domain_participant>
    <domain_participant name="DomainParticipant1" domain_id="1"/>
    <dds_to_opcua_bridge name="MyDds2OpcUaBridge" opcua_server_ref="MyServer">
      <domain domain_participant_ref="DomainParticipant0">
        <topic_group name="AllDdsTopics">
          <allow_topic_name_filter>dds/*</allow_topic_name_filter>
          <read_access><enabled>true</enabled></read_access>
          <write_access><enabled>false</enabled></write_access>
        </topic_group>
        <topic name="Circle">
          <registered_type_name>ShapeType</registered_type_name>
          <write_access>
            <enabled>true</enabled>
            <preregistered_instances>
              <instance name="BLUE"><field name="color">BLUE</field></instance>
            </preregistered_instances>
          </write_access>
          <read_access>
            <enabled>true</enabled>
            <historical_access><enabled>true</enabled></historical_access>
          </read_access>
        </topic>
      </domain>
      <domain domain_participant_ref="DomainParticipant1">
        <topic_group name="AllTopics">
          <allow_topic_name_filter>*</allow_topic_name_filter>
          <read_access><enabled>true</enabled></read_access>
          <write_access><enabled>false</enabled></write_access>
        </topic_group>
      </domain>
    </dds_to_opcua_bridge>
  </ddsopcua_gateway>
</dds>
