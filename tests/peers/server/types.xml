<?xml version="1.0" encoding="UTF-8"?>
<!-- The mappings that Cyclone DDS has no types for, as Fast DDS and the gateway both read them. -->
<dds xmlns="http://www.eprosima.com">
  <types>
    <type>
      <struct name="Spot">
        <member name="row" type="int16"/>
      </struct>
    </type>
    <type>
      <bitset name="Packed">
        <bitfield name="low" bit_bound="3" type="uint8"/>
        <bitfield name="high" bit_bound="10" type="uint16"/>
      </bitset>
    </type>
    <type>
      <typedef name="Row" type="int32" sequenceMaxLength="-1"/>
    </type>
    <type>
      <struct name="Rare">
        <member name="id" type="int32" key="true"/>
        <member name="letter" type="char16"/>
        <member name="packed" type="nonBasic" nonBasicTypeName="Packed"/>
        <member name="ages" type="int32" key_type="string" mapMaxLength="-1"/>
        <member name="spots" type="nonBasic" nonBasicTypeName="Spot" key_type="int16" mapMaxLength="-1"/>
        <member name="rows" type="nonBasic" nonBasicTypeName="Row" key_type="string" mapMaxLength="-1"/>
        <member name="huge" type="float128"/>
      </struct>
    </type>
  </types>
</dds>
