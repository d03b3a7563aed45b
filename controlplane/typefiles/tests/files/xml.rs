//! XML and XML Schema, as the specification and vendors write them.

use std::path::Path;

use taktgate_typefiles::{Loader, xml};

use crate::{assert_types, load, read};

#[test]
fn the_specifications_xml_is_read() {
    let main = r#"<dds:types xmlns:dds="http://www.omg.org/dds">
      <dds:include file="other.idl"/>
      <dds:const name="N" type="int32" value="2 + 3"/>
      <dds:forward_dcl kind="struct" name="S"/>
      <annotation name="Mine"><member name="widgets" type="int32"/></annotation>
      <module name="m" autoid="hash">
        <enum name="E" bitBound="16"><enumerator name="A" value="0+1"/>
          <enumerator name="B" defaultLiteral="true"/></enum>
        <bitmask name="F" bitBound="64"><flag name="X" position="63"/></bitmask>
        <union name="U" extensibility="final"><discriminator type="nonBasic" nonBasicTypeName="E"/>
          <case><caseDiscriminator value="A"/><caseDiscriminator value="default"/>
            <member name="f" type="float32"/></case></union>
      </module>
      <struct name="S" baseType="Other" nested="true">
        <annotate name="Mine"><member name="widgets" value="5"/></annotate>
        <const name="L" type="uint16" value="N + 1"/>
        <member name="k" type="string" stringMaxLength="-1" key="true" optional="false" id="4"/>
        <member name="all" type="wstring" stringMaxLength="L" sequenceMaxLength="6 * 3"
          arrayDimensions=" 2, N " mapKeyType="string" mapKeyStringMaxLength="8" mapMaxLength="-1"/>
        <member name="u" type="nonBasic" nonBasicTypeName="m::U"><annotate name="optional"/></member>
        <member name="d" type="string" default="N/A" tryConstruct="trim"/>
      </struct></dds:types>"#;
    let plain = "struct Other { char c; }; module m { \
        @bit_bound(16) enum E { @value(1) A, @default_literal B }; \
        @bit_bound(64) bitmask F { @position(63) X }; \
        @final @autoid union U switch (E) { case A: default: float f; }; }; \
        typedef sequence<wstring<6>, 18> Values[2][5]; //@anonymous\n\
        @nested struct S : Other { @key @id(4) string k; map<string<8>, Values> all; \
        @optional m::U u; @default(\"N/A\") @try_construct(TRIM) string d; };";
    let files = [
        ("main.xml", main),
        ("other.idl", "struct Other { char c; };"),
    ];
    let library = load(&files, 1).unwrap();
    assert_types(&library, plain);
    let all = &library.get("S").unwrap().as_struct().unwrap().members[1];
    assert_eq!(
        all.ty.to_string(),
        "map<string<8>, sequence<wstring<6>, 18>[2][5]>"
    );
}

#[test]
fn vendors_xml_is_read() {
    let rti = r#"<dds><qos_library name="q"/><types>
      <directive kind="copy">text</directive>
      <module name="m"><enum name="E"><enumerator name="A"/></enum>
      <union name="U"><discriminator type="nonBasic" nonBasicTypeName="m::E"/>
        <case><caseDiscriminator value="(m::A)"/><member name="a" type="longLong"/></case></union>
      <struct name="B" extensibility="extensible" topLevel="false" transferMode="inband">
        <member name="a" type="unsignedShort" resolveName="true" pointer="true"/></struct>
      <valuetype name="V" baseClass="m::B"><member name="o" type="octet" visibility="public"/>
      </valuetype></module></types></dds>"#;
    let plain = "module m { enum E { A }; union U switch (E) { case A: long long a; }; \
        @nested struct B { @external unsigned short a; }; struct V : B { octet o; }; };";
    assert_types(&read(rti), plain);

    let fast = r#"<types xmlns="http://www.eprosima.com">
      <type><bitmask name="F" bit_bound="8"><bit_value name="X" position="1"/><bit_value name="Y"/>
      </bitmask></type>
      <type><bitset name="W"><bitfield name="a" bit_bound="3"/><bitfield bit_bound="2"/>
        <bitfield name="b" bit_bound="9" type="int16"/></bitset>
      <struct name="p::S"><member name="m" type="float64" key_type="int32" mapMaxLength="2"/>
        <member name="f" type="F" colour="red"/></struct></type></types>"#;
    let plain = "@bit_bound(8) bitmask F { @position(1) X, Y }; \
        bitset W { bitfield<3> a; bitfield<2>; bitfield<9, short> b; }; \
        module p { struct S { map<long, double, 2> m; F f; }; };";
    let library = read(fast);
    assert_types(&library, plain);
    assert_eq!(
        library.warnings,
        ["types:7: unknown attribute \"colour\" is ignored"]
    );
}

#[test]
fn a_schema_in_the_omgs_mapping_is_read() {
    let schema = r#"<definitions><types>
    <xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:dds="http://www.omg.org/dds"
        xmlns:omg="http://www.omg.org/Type" xmlns:tns="http://www.omg.org/IDL-Mapped/">
      <xs:import namespace="http://www.omg.org/dds" schemaLocation="common.xsd"/>
      <xs:complexType name="mine"><xs:annotation>
        <xs:appInfo source="http://www.omg.org/Type/Annotation/Definition"/></xs:annotation>
        <xs:attribute name="widgets" type="xs:int"/></xs:complexType>
      <xs:simpleType name="m.E"><xs:restriction base="xs:string"><xs:enumeration value="A">
        <xs:annotation><xs:appinfo><ordinal>3</ordinal></xs:appinfo></xs:annotation>
        </xs:enumeration><xs:enumeration value="B"/></xs:restriction></xs:simpleType>
      <xs:complexType name="Table"><xs:sequence maxOccurs="32">
        <xs:element name="key" type="xs:int"/><xs:element name="value" type="xs:double"/>
      </xs:sequence></xs:complexType>
      <xs:complexType name="m.S.a_ArrayOfint"><xs:sequence>
        <xs:element name="item" type="xs:int" minOccurs="3" maxOccurs="3"/></xs:sequence>
      </xs:complexType>
      <xs:complexType name="m.U"><xs:sequence><xs:element name="discriminator" type="tns:m.E"/>
        <xs:choice><!-- case A,B --><xs:element name="c" type="dds:char" minOccurs="0"/>
        </xs:choice></xs:sequence></xs:complexType>
      <!-- @extensibility FINAL_EXTENSIBILITY -->
      <xs:complexType name="m.Base"><xs:sequence><xs:element name="k" type="xs:unsignedLong"/>
        <!-- @key true --></xs:sequence></xs:complexType>
      <xs:complexType name="m.S"><xs:complexContent><xs:extension base="tns:m.Base"><xs:sequence>
        <xs:element name="a" type="tns:m.S.a_ArrayOfint"/>
        <xs:element name="o" type="xs:float" minOccurs="0" maxOccurs="1"><xs:annotation>
          <xs:appInfo source="http://www.omg.org/Type/Annotation/Usage">
            <omg:annotate omg:type="id" value="9"/><omg:annotate omg:type="mine" widgets="1"/>
          </xs:appInfo></xs:annotation></xs:element>
        <xs:element name="many" type="xs:string" minOccurs="0" maxOccurs="unbounded"/>
      </xs:sequence></xs:extension></xs:complexContent></xs:complexType>
      <xs:element name="m.S" type="tns:m.S"/>
    </xs:schema></types></definitions>"#;
    let plain = "typedef map<long, double, 32> Table; module m { enum E { @value(3) A, B }; \
        @final @nested union U switch (E) { case A: case B: char c; }; \
        @nested struct Base { @key uint64 k; }; \
        struct S : Base { long a[3]; @optional @id(9) float o; sequence<string> many; }; };";
    assert_types(&read(schema), plain);
}

#[test]
fn an_element_of_a_larger_document_gives_errors_with_its_offsets() {
    let text =
        r#"<a><b><types><typedef name="T" type="nonBasic" nonBasicTypeName="U"/></types></b></a>"#;
    let document = xml::parse(text).unwrap();
    let types = document.descendants().find(|it| it.has_tag_name("types"));
    let mut loader = Loader::default();
    loader.element(Path::new("a.xml"), types.unwrap()).unwrap();
    let place = loader.finish().unwrap_err().place.unwrap();
    assert_eq!(&text[place.range], "nonBasicTypeName=\"U\"");
}
