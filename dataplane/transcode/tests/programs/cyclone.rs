//! Cyclone DDS compiles the derived IDL, reads our samples, and writes ones that we read.

use std::path::Path;
use std::process::Command;

use proptest::test_runner::{RngAlgorithm, TestRng};
use taktgate_transcode::needs_xcdr2;
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetFieldContentMask as Mask, DataType, Field, FieldEncoding,
    OptionSet, Quirks, StructureKind,
};
use taktgate_xtypes::Representation;

use crate::derived_type::{awkward_dataset, colliding_dataset};
use crate::generate::Dice;
use crate::reference::{self, dataset};
use crate::short::{self, enumeration, field, structure, to_dds, to_uadp, type_of};

/// Checks a serialized payload as a reader does, takes it into a C structure, and writes that out.
const ECHO: &str = r#"
#include <stdio.h>
#include <stdlib.h>
#include <dds/ddsi/ddsi_cdrstream.h>
#include "cell.h"
int main(void) {
    static _Alignas(8) char body[1 << 20];
    char header[4];
    FILE *file = fopen("payload", "rb");
    if (fread(header, 1, 4, file) != 4) return 1;
    uint32_t len = fread(body, 1, sizeof body, file) - header[3], end = 0;
    uint32_t version = header[1] == 1 ? 1 : 2;
    if (!dds_stream_normalize_data(body, &end, len, false, version, Cell_desc.m_ops)) return 2;
    if (end != len) return 3;
    char *sample = calloc(1, sizeof(Cell));
    dds_istream_t in = { (unsigned char *)body, len, 0, version };
    dds_stream_read(&in, sample, Cell_desc.m_ops);
    dds_ostream_t out = { NULL, 0, 0, version };
    dds_stream_write(&out, sample, Cell_desc.m_ops);
    fwrite(header, 1, 4, stdout);
    fwrite(out.m_buffer, 1, out.m_index, stdout);
    return 0;
}
"#;

fn run(directory: &Path, command: &str) -> Vec<u8> {
    let mut shell = Command::new("sh");
    let output = shell.args(["-c", command]).current_dir(directory).output();
    let output = output.unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "{command}: {}\n{errors}",
        output.status
    );
    output.stdout
}

/// Every kind of type as a scalar, an array and a matrix, and all that again in each structure.
fn all_types() -> Vec<Field> {
    let set = |base, bit| {
        DataType::from(OptionSet {
            name: "Flags".into(),
            base,
            bits: vec![("a b".into(), bit)],
        })
    };
    let mut types = BuiltinType::ALL.map(DataType::from).to_vec();
    types.extend([
        enumeration("Mode", &[("Off", 0), ("On", 1)]),
        enumeration("Sparse", &[("High", 300), ("Low", 2)]),
        enumeration("Signed", &[("Less", -1), ("More", 1)]),
        set(BuiltinType::Byte, 2),
        set(BuiltinType::UInt64, 40),
        set(BuiltinType::ExtensionObject, 17),
        set(BuiltinType::ExtensionObject, 70),
    ]);
    let scalars: Vec<_> = types
        .iter()
        .map(|ty| field(ty.name(), ty.clone(), &[], 8))
        .collect();
    use StructureKind::{Plain, Union, WithOptionalFields};
    types.extend([Plain, WithOptionalFields, Union].map(|kind| structure("S", kind, &scalars)));
    let shapes =
        |ty: DataType| [&[][..], &[2], &[2, 0]].map(|bounds| field("f/1", ty.clone(), bounds, 8));
    types.into_iter().flat_map(shapes).collect()
}

fn exchange(dataset: &DataSet) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    std::fs::write(path.join("cell.idl"), type_of(dataset).to_idl()).unwrap();
    std::fs::write(path.join("echo.c"), ECHO).unwrap();
    run(path, "idlc cell.idl && cc -o echo echo.c cell.c -lddsc");

    let representation = if needs_xcdr2(dataset) {
        Representation::Xcdr2
    } else {
        Representation::Xcdr1
    };
    let there = to_dds(dataset, representation, Quirks::empty());
    let back = to_uadp(dataset, Mask::RAW_DATA);
    let mut dice = Dice::new(TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]));
    for _ in 0..20 {
        let values = dice
            .fill(dataset.clone())
            .values
            .into_iter()
            .map(Into::into);
        let body = reference::body(dataset, FieldEncoding::RawData, values.collect());
        let payload = short::sample(&there, FieldEncoding::RawData, &body).unwrap();
        std::fs::write(path.join("payload"), payload).unwrap();
        assert!(short::body(&back, &run(path, "./echo")).unwrap() == body);
    }
}

#[test]
#[ignore = "needs Cyclone DDS's idlc and C library, and a C compiler"]
fn every_type_crosses_cyclone_unchanged() {
    let mut fields = all_types();
    exchange(&dataset(fields.clone()));
    fields.retain(|field| !needs_xcdr2(&dataset([field.clone()])));
    exchange(&dataset(fields));
}

#[test]
#[ignore = "needs Cyclone DDS's idlc and C library, and a C compiler"]
fn mended_names_suit_cyclone() {
    let mut awkward = awkward_dataset();
    // IDL can escape the keyword, and the C that idlc makes of it cannot.
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(
        directory.path().join("cell.idl"),
        type_of(&awkward).to_idl(),
    )
    .unwrap();
    run(directory.path(), "idlc cell.idl");
    awkward.fields.retain(|field| field.name != "default");
    exchange(&awkward);
    exchange(&colliding_dataset());
}
