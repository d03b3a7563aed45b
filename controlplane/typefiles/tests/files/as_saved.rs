//! Files as people save them.

use taktgate_typefiles::text;

use crate::{assert_alike, assert_types, load, read};

const FILES: [(&str, &str); 4] = [
    (
        "a.idl",
        "#define N 2\n// Größe\nstruct S {\n  @unit(\"µs\") long a[N]; //@key\n};\n",
    ),
    (
        "a.xml",
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- Größe -->\n<types><typedef name=\"T\" type=\"int32\" unit=\"°C\"/></types>\n",
    ),
    (
        "a.xsd",
        "<schema xmlns=\"http://www.w3.org/2001/XMLSchema\">\n<!-- Größe -->\n<complexType name=\"T\"/></schema>\n",
    ),
    ("p/msg/M.msg", "int32 a 1 # Größe\nstring unit \"µs\"\n"),
];

fn latin(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

#[test]
fn encodings_and_line_ends_give_the_same_types() {
    for (path, clean) in FILES {
        let expected = load(&[(path, clean)], 1).unwrap();
        for line_end in ["\n", "\r\n", "\r"] {
            let text = clean.replace('\n', line_end) + "\x1a";
            let mut forms = vec![latin(&text)];
            for text in [format!("\u{feff}{text}"), text] {
                let utf16 =
                    |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
                forms.extend([
                    utf16(u16::to_le_bytes),
                    utf16(u16::to_be_bytes),
                    text.into_bytes(),
                ]);
            }
            for bytes in forms {
                let library = load(&[(path, bytes)], 1).unwrap();
                assert_alike(&library, &expected);
                assert_eq!(library.warnings, [""; 0]);
            }
        }
    }
}

#[test]
fn a_guessed_code_page_is_named_where_it_matters() {
    let guessed = text::decode(b"# \xfc\nname = \"K\xfchler \x80\"");
    assert_eq!(guessed.text, "# ü\nname = \"Kühler €\"");
    let warning = guessed.warning("a.toml").unwrap();
    assert!(warning.starts_with("a.toml:2: the file is not UTF-8, and 'ü' is how Windows-1252"));
    let declared = text::decode(b"<?xml version='1.0' encoding='windows-1251'?><a>\xfc</a>");
    assert!(declared.text.ends_with("<a>ь</a>") && declared.warning("a.xml").is_none());
    assert!(text::decode(b"<a>\xfc</a>").warning("a.xml").is_some());
}

#[test]
fn letter_case_does_not_matter_where_one_meaning_is_left() {
    let plain = "enum Mode { ON }; @final struct S { @key unsigned long a; double b; \
        @default(ON) Mode c; sequence<string<2> > d; };";
    let idl = "Enum Mode { ON }; @Extensibility(final) STRUCT S { @Key Unsigned Long a; Double b; \
        @default(On) mode c; Sequence<String<2>> d; };";
    assert_types(&read(idl), plain);
    let xml = r#"<Types><Enum Name="Mode"><Enumerator name="ON"/></Enum>
        <struct name="S" extensibility="FINAL"><member name="a" type="UInt32" key="True"/>
        <member name="b" type="Float64"/>
        <member name="c" type="NonBasic" nonbasictypename="MODE" default="on"/>
        <member name="d" type="String" stringmaxlength="2" SequenceMaxLength="-1"/></struct></Types>"#;
    assert_types(&read(xml), plain);
}
