<?xml version="1.0" encoding="UTF-8"?>
<!-- A motor's state, a device's position and a server's events, each as a DDS topic. It follows the
     subscription example of the OPC UA/DDS Gateway specification, 10.3.1. motor.toml says the same. -->
<dds xmlns="http://www.omg.org/spec/DDS-OPCUA">
  <types>
    <struct name="MotorDataType" extensibility="final">
      <member name="motor_name" type="string" key="true"/>
      <member name="motor_moves" type="boolean"/>
      <member name="motor_changes_direction" type="boolean"/>
    </struct>
    <struct name="DevicePositionType" extensibility="final">
      <member name="device_name" type="string" key="true"/>
      <member name="longitude" type="float64"/>
      <member name="latitude" type="float64"/>
      <member name="altitude" type="float64"/>
    </struct>
    <struct name="EventType" extensibility="final">
      <member name="message" type="string"/>
      <member name="source_name" type="string"/>
      <member name="severity" type="string"/>
    </struct>
  </types>

  <qos_library name="Plant">
    <qos_profile name="State">
      <datawriter_qos>
        <durability><kind>TRANSIENT_LOCAL_DURABILITY_QOS</kind></durability>
      </datawriter_qos>
    </qos_profile>
  </qos_library>

  <ddsopcua_gateway name="Gateway">
    <!-- The channel is encrypted, so the server must be trusted: see `taktgate cert`. -->
    <opcua_connection name="plc" server_endpoint_url="opc.tcp://10.1.0.2:4840">
      <timeout>5000</timeout>
    </opcua_connection>

    <domain_participant name="plant" domain_id="0">
      <register_type name="MotorDataType" type_ref="MotorDataType"/>
      <register_type name="DeviceDataType" type_ref="DevicePositionType"/>
      <register_type name="EventType" type_ref="EventType"/>
    </domain_participant>

    <opcua_to_dds_bridge name="Bridge">
      <subscription name="motor">
        <opcua_input name="fast" opcua_connection_ref="plc">
          <subscription_protocol>
            <requested_publishing_interval>10</requested_publishing_interval>
            <requested_lifetime_count>3000</requested_lifetime_count>
            <requested_max_keep_alive_count>1000</requested_max_keep_alive_count>
            <max_notifications_per_publish>0</max_notifications_per_publish>
            <publishing_enabled>true</publishing_enabled>
            <priority>0</priority>
          </subscription_protocol>
          <monitored_items>
            <data_item name="Moves">
              <node_id>
                <namespace_index>1</namespace_index>
                <string_identifier>MotionVars.MotorMoves</string_identifier>
              </node_id>
              <attribute_id>VALUE</attribute_id>
              <sampling_interval>1</sampling_interval>
              <queue_size>2</queue_size>
              <discard_oldest>true</discard_oldest>
            </data_item>
            <data_item name="Turns">
              <node_id>ns=1;s=MotionVars.MotorChangesDirection</node_id>
            </data_item>
            <!-- A namespace's URI and a browse path still hold when the server renumbers. -->
            <data_item name="Longitude">
              <node_id>
                <namespace_uri>urn:example:device</namespace_uri>
                <string_identifier>DeviceVars.Longitude</string_identifier>
              </node_id>
            </data_item>
            <data_item name="Latitude">
              <node_id>/Objects/Device/Latitude</node_id>
            </data_item>
            <data_item name="Altitude">
              <node_id>nsu=urn:example:device;s=DeviceVars.Altitude</node_id>
              <datachange_filter>
                <trigger>STATUS_VALUE</trigger>
                <deadband_type>ABSOLUTE</deadband_type>
                <deadband_value>100</deadband_value>
              </datachange_filter>
            </data_item>
            <event_item name="Events">
              <node_id><numeric_identifier>2253</numeric_identifier></node_id>
              <sampling_interval>0</sampling_interval>
              <queue_size>0</queue_size>
              <event_filter>
                <select_clauses>
                  <element>
                    <browse_path>
                      <element><namespace_index>0</namespace_index><name>Message</name></element>
                    </browse_path>
                  </element>
                  <element><browse_path>SourceName</browse_path></element>
                  <element><browse_path>Severity</browse_path></element>
                </select_clauses>
                <where_clause>
                  <element>
                    <filter_operator>GREATER_THAN_OR_EQUAL</filter_operator>
                    <filter_operands>
                      <element>
                        <simple_attribute_operand><browse_path>Severity</browse_path></simple_attribute_operand>
                      </element>
                      <element><literal_operand><value>100</value></literal_operand></element>
                    </filter_operands>
                  </element>
                </where_clause>
              </event_filter>
            </event_item>
          </monitored_items>
        </opcua_input>

        <dds_output name="state" domain_participant_ref="plant">
          <topic_name>MotorStatus</topic_name>
          <registered_type_name>MotorDataType</registered_type_name>
          <datawriter_qos base_name="Plant::State"/>
        </dds_output>
        <dds_output name="position" domain_participant_ref="plant">
          <topic_name>DevicePosition</topic_name>
          <registered_type_name>DeviceDataType</registered_type_name>
        </dds_output>
        <dds_output name="events" domain_participant_ref="plant">
          <topic_name>Event</topic_name>
          <registered_type_name>EventType</registered_type_name>
        </dds_output>

        <mapping>
          <assignment dds_output_ref="state" opcua_input_ref="fast">
            <field dds_output_field_ref="motor_name"><value>Motor1</value></field>
            <field dds_output_field_ref="motor_moves"><data_item data_item_ref="Moves"/></field>
            <field dds_output_field_ref="motor_changes_direction"><data_item data_item_ref="Turns"/></field>
          </assignment>
          <assignment dds_output_ref="position" opcua_input_ref="fast">
            <field dds_output_field_ref="device_name"><value>Device1</value></field>
            <field dds_output_field_ref="longitude"><data_item data_item_ref="Longitude"/></field>
            <field dds_output_field_ref="latitude"><data_item data_item_ref="Latitude"/></field>
            <field dds_output_field_ref="altitude"><data_item data_item_ref="Altitude"/></field>
          </assignment>
          <assignment dds_output_ref="events" opcua_input_ref="fast">
            <field dds_output_field_ref="message"><event_field event_field_ref="Events::Message"/></field>
            <field dds_output_field_ref="source_name"><event_field event_field_ref="Events::SourceName"/></field>
            <field dds_output_field_ref="severity"><event_field event_field_ref="Events::Severity"/></field>
          </assignment>
        </mapping>
      </subscription>
    </opcua_to_dds_bridge>
  </ddsopcua_gateway>
</dds>
