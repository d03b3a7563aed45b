//! The types of the vectors that are within the model. Typedefs leave no trace on the wire.

use taktgate_xtypes::{Extensibility, StructType, Type};

use crate::build::*;

/// The extensibility of the last structure in `idl`.
fn extensibility(idl: &str) -> Option<Extensibility> {
    let (before, _) = idl.rsplit_once("struct ")?;
    let kinds = [
        ("@final", Extensibility::Final),
        ("@appendable", Extensibility::Appendable),
        ("@mutable", Extensibility::Mutable),
    ];
    let last = kinds.into_iter().max_by_key(|(word, _)| before.rfind(word));
    last.map(|(_, kind)| kind)
}

pub(crate) fn type_of(name: &str, idl: &str) -> Option<StructType> {
    use Extensibility::{Appendable, Final, Mutable};
    let kind = extensibility(idl)?;
    let wind = enumeration(32, "NORTH EAST SOUTH WEST", 0..);
    let point = Type::from(record("x", [I16]));
    let each_kind = [Final, Appendable, Mutable]
        .map(|kind| Type::from(extensible(kind, record("k v", [OCTET, F64]))));
    let ty = match name {
        "prim_final" | "prim_max" | "prim_mutable" => record(
            "b o c s us l ul ll ull f d",
            [BOOLEAN, OCTET, CHAR, I16, U16, I32, U32, I64, U64, F32, F64],
        ),
        "prim_idl4_names" => record("a b c d e f", [I16, U16, I32, U32, I64, U64]),
        "prim_int8_uint8" => record("a b c", [I8, U8, OCTET]),
        "align8_final" | "align8_appendable" | "align8_mutable" => {
            record("a b c d e f g", [OCTET, F64, OCTET, I64, CHAR, I16, OCTET])
        }
        "string_plain" | "string_empty" => record("a sep b", [STRING, OCTET, STRING]),
        "string_bounded" => record("full narrow wide", [6, 255, 256].map(string)),
        "typedef_scalar" => record("a b c", [I32, I32, string(12)]),
        "typedef_array_of_array" => record("rows", [array(array(I16, &[3]), &[2])]),
        "array_primitive" => record(
            "raw d b c s",
            [(OCTET, 3), (F64, 2), (BOOLEAN, 2), (CHAR, 3), (I16, 1)]
                .map(|(ty, len)| array(ty, &[len])),
        ),
        "array_multidim" => record("grid cube", [array(I16, &[2, 3]), array(OCTET, &[2, 2, 2])]),
        "array_string" => record("row grid", [array(STRING, &[2]), array(STRING, &[2, 2])]),
        "collection_large_bounds" => record(
            "big wide narrow",
            [array(OCTET, &[256]), sequence(I16, 256), sequence(I16, 255)],
        ),
        "seq_primitive" | "seq_primitive_mutable" | "seq_primitive_empty" => record(
            "o s l d b",
            [
                (OCTET, None),
                (I16, Some(4)),
                (I32, None),
                (F64, None),
                (BOOLEAN, None),
            ]
            .map(|(ty, bound)| sequence(ty, bound)),
        ),
        "seq_string" => record(
            "a b none",
            [
                sequence(STRING, None),
                sequence(string(4), 3),
                sequence(STRING, None),
            ],
        ),
        "inherit_final" | "inherit_appendable" => {
            let root = extensible(kind, record("a b", [I32, OCTET]));
            derived(derived(root, record("c", [F64])), record("d", [STRING]))
        }
        "key_short_final" | "key_short_appendable" | "key_short_mutable" => {
            record("*id v", [I32, F64])
        }
        "key_exactly_16" => record("*a *b *c v", [OCTET, I64, I32, I16]),
        "key_17_md5" => record("*raw v", [array(OCTET, &[17]), I32]),
        "key_string_unbounded" | "key_string_long" => record("*name v", [STRING, I32]),
        "key_string_bound_11" => record("*name v", [string(11), I32]),
        "key_string_bound_12" => record("*name v", [string(12), I32]),
        "key_nested" => record(
            "*at v",
            [
                Type::from(extensible(
                    kind,
                    record("*zone note *slot", [I16, STRING, I32]),
                )),
                I32,
            ],
        ),
        "key_nested_without_keys" => record("v *at", [I32, Type::from(record("x y", [I16, I16]))]),
        "key_out_of_id_order_final" => numbered(
            record("*c *a v *b", [I32, I16, STRING, OCTET]),
            [30, 10, 40, 20],
        ),
        "key_enum_boolean" => record("*w *b v", [wind, BOOLEAN, I32]),
        "enum_plain" => record("o w", [OCTET, wind]),
        "array_enum" => record("w", [array(wind, &[3])]),
        "seq_enum" => record("w", [sequence(wind, None)]),
        "enum_bit_bound_final" | "enum_bit_bound_mutable" => {
            let small = enumeration(8, "S0 S1 S2", 0..);
            let (medium, large) = (
                enumeration(16, "M0 M1", [0, 300]),
                enumeration(32, "L0 L1", 0..),
            );
            record("a b c d", [small.clone(), medium, small, large])
        }
        "bitmask_default" => record(
            "some none",
            vec![bitmask(32, "READ WRITE SHARE AUDIT", [0, 1, 9, 10]); 2],
        ),
        "bitmask_bit_bound_final" => record(
            "a b c",
            [
                bitmask(5, "A0 A4", [0, 4]),
                bitmask(16, "C0 C15", [0, 15]),
                bitmask(64, "D0 D33 D63", [0, 33, 63]),
            ],
        ),
        "seq_bitmask" => record("l", [sequence(bitmask(8, "RED GREEN", 0..), None)]),
        "seq_struct" => record("fs aps mus", each_kind.map(|ty| sequence(ty, None))),
        "nested_in_final" | "nested_in_mutable" => record(
            "lead fin app mut tail",
            [&[OCTET], &each_kind[..], &[OCTET]].concat(),
        ),
        "mutable_length_codes" => record(
            "s ss ps arr four sa",
            [
                STRING,
                sequence(STRING, None),
                sequence(point, None),
                array(I32, &[3]),
                array(OCTET, &[4]),
                array(STRING, &[2]),
            ],
        ),
        "union_long" | "union_default" => record(
            "p",
            [union(
                false,
                I32,
                &[
                    (&[1], OCTET),
                    (&[2, 3, -4], F64),
                    (&[5], STRING),
                    (&[], I16),
                ],
            )],
        ),
        "union_enum_appendable" | "union_no_member_selected" => {
            let at = record("x y", [I16, I16]).into();
            record(
                "p q",
                vec![union(true, wind, &[(&[0], at), (&[1, 3], sequence(I32, None))]); 2],
            )
        }
        "union_octet_in_mutable" => record(
            "p q",
            vec![union(false, OCTET, &[(&[1], I64), (&[200], CHAR)]); 2],
        ),
        "optional_present_final"
        | "optional_absent_final"
        | "optional_present_appendable"
        | "optional_absent_mutable" => record(
            "lead ?d ?s ?p ?o tail",
            [OCTET, F64, STRING, point, OCTET, I32],
        ),
        "optional_then_align8" => record("?a ?b after", [I32, I16, F64]),
        "id_explicit" => numbered(record("a b c d", [I32, I16, STRING, OCTET]), [20, 21, 5, 6]),
        "id_large" => numbered(record("a b c", [I32; 3]), [16_128, 16_384, 268_435_454]),
        "id_must_understand" => record("a b", [I32; 2]),
        _ => return None,
    };
    Some(extensible(kind, ty))
}
