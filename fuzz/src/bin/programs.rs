//! The compiled programs and `frames`, against each other and against the plain codecs.
//!
//! Input: the quirks, the DDS members, a DataSetFieldContentMask, the representation and room, the
//! changes that make a user's type of the derived one, a dataset, and datagrams.
//! One that is not UADP is XORed into the latest DDS sample.

#![no_main]

use taktgate_fuzz::{Input, dataset};
use taktgate_transcode::frames::{Delta, Frames, Scratch};
use taktgate_transcode::{
    Binding, Envelope, Keys, Layout, Member, Members, Stamps, ToDds, ToUadp, derive_type,
};
use taktgate_uadp::plain::{self, DataSetMessage};
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask as Mask, DataSetHeader, FieldEncoding, MessageKind,
    NetworkHeader, Quirks,
};
use taktgate_xtypes::{Extensibility, Representation, StructType, TryConstruct, Type};

const ROOM: usize = 4096;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut input = Input(data);
    let settings = [(); 5].map(|()| input.byte());
    if let Some(mut route) = Route::compile(dataset(input.record()), settings) {
        input.for_each(|datagram| route.take(datagram));
    }
});

struct Route {
    dataset: DataSet,
    quirks: Quirks,
    mask: Mask,
    room: usize,
    layout: Layout,
    frames: Frames,
    dds: Option<Dds>,
    key_frame: Vec<u8>,
    sample: Vec<u8>,
}

struct Dds {
    ty: StructType,
    to_dds: ToDds,
    to_uadp: ToUadp,
    keys: Option<Keys>,
}

impl Route {
    fn compile(dataset: DataSet, [quirks, members, mask, other, changes]: [u8; 5]) -> Option<Self> {
        let quirks = Quirks::from_bits_truncate(quirks.into());
        let mask = Mask::from_bits_truncate(mask.into());
        let representation = [Representation::Xcdr2, Representation::Xcdr1][usize::from(other & 1)];
        let members = &self::members(members);
        let dds = || {
            let mut ty = derive_type(&dataset, members).ok()?;
            if changes != 0 {
                change(&mut ty, changes);
                let sides = (&Binding::by_name(ty.clone()), members);
                return Some(Dds {
                    to_dds: ToDds::bind(&dataset, sides, representation, quirks).ok()?,
                    to_uadp: ToUadp::bind(&dataset, sides, mask).ok()?,
                    keys: Keys::of(&sides.0.ty).ok()?,
                    ty,
                });
            }
            Some(Dds {
                ty,
                to_dds: ToDds::compile(&dataset, members, representation, quirks).ok()?,
                to_uadp: ToUadp::compile(&dataset, members, mask).ok()?,
                keys: Keys::compile(&dataset, members).ok()?,
            })
        };
        Some(Self {
            quirks,
            mask,
            room: if other < 128 {
                ROOM
            } else {
                (other & 127).into()
            },
            layout: Layout::compile(&dataset, quirks).ok()?,
            frames: Frames::compile(&dataset, quirks).ok()?,
            dds: dds(),
            dataset,
            key_frame: Vec::new(),
            sample: Vec::new(),
        })
    }

    fn take(&mut self, datagram: &[u8]) {
        let Some((header, body)) = first_message(datagram, self.quirks) else {
            self.sample
                .iter_mut()
                .zip(datagram)
                .for_each(|(byte, change)| *byte ^= change);
            return self.publish(&self.sample);
        };
        let (encoding, status) = (header.encoding, u32::from(header.status.unwrap_or(0)) << 16);
        let body = match header.kind {
            MessageKind::DeltaFrame => self.merge(encoding, body).unwrap_or_default(),
            _ => body.to_vec(),
        };
        self.subscribe(encoding, status, &body);
        self.recode(encoding, status, &body);
        _ = self
            .frames
            .promote(encoding, &body, &mut vec![0; self.room]);
        if let Ok(len) = self.layout.body_len(encoding, &body) {
            self.compare(encoding, &body[..len]);
            self.key_frame = body[..len].to_vec();
        }
    }

    fn merge(&self, encoding: FieldEncoding, delta: &[u8]) -> Option<Vec<u8>> {
        let (mut out, scratch) = (
            vec![0; self.key_frame.len() + delta.len()],
            &mut Scratch::new(48),
        );
        let merged = self
            .frames
            .merge(encoding, &self.key_frame, delta, &mut out, scratch)
            .ok()?;
        assert!(merged.read <= delta.len());
        assert_eq!(self.layout.body_len(encoding, &out), Ok(merged.written));
        out.truncate(merged.written);
        Some(out)
    }

    /// A delta frame leads from the last key frame to this one.
    fn compare(&self, encoding: FieldEncoding, body: &[u8]) {
        let mut out = vec![0; body.len()];
        match self.frames.delta(encoding, &self.key_frame, body, &mut out) {
            Ok(Delta::Unchanged) => assert!(self.key_frame.starts_with(body)),
            Ok(Delta::Written(len)) => assert_eq!(self.merge(encoding, &out[..len]).unwrap(), body),
            Ok(Delta::NotSmaller) | Err(_) => {}
        }
    }

    /// What is recoded conforms, and recoding it again changes nothing.
    fn recode(&self, from: FieldEncoding, status: u32, body: &[u8]) {
        let (to, stamps) = (self.mask.encoding(), Stamps::default());
        let (mut out, mut again) = (vec![0; self.room], vec![0; self.room]);
        let Ok(first) = self
            .frames
            .recode(from, body, status, self.mask, stamps, &mut out)
        else {
            return;
        };
        assert!(first.read <= body.len());
        let frames = Frames::compile(&self.dataset, Quirks::empty()).unwrap();
        let out = &out[..first.written];
        let second = frames
            .recode(to, out, 0, self.mask, stamps, &mut again)
            .unwrap();
        assert_eq!(second.read, first.written);
        if to != FieldEncoding::Variant {
            assert_eq!(&again[..second.written], out);
        }
    }

    /// A sample is one of the type, and can go back to UADP.
    fn subscribe(&mut self, encoding: FieldEncoding, status: u32, body: &[u8]) {
        let Some(dds) = &self.dds else { return };
        let mut out = vec![0; self.room];
        let envelope = Envelope {
            status,
            ..Envelope::default()
        };
        let Ok(moved) = dds.to_dds.run(encoding, body, &envelope, &mut out) else {
            return;
        };
        out.truncate(moved.written);
        assert!(dds.to_dds.max_len().is_none_or(|most| out.len() <= most));
        let value = dds.ty.decode(&out).unwrap();
        if let Some(keys) = &dds.keys {
            assert_eq!(
                keys.hash_sample(&out).ok(),
                dds.ty.key_hash(&value).unwrap()
            );
        }
        self.publish(&out);
        self.sample = out;
    }

    /// Whatever the sample, a body that is made of it conforms.
    fn publish(&self, sample: &[u8]) {
        let Some(dds) = &self.dds else { return };
        if let Some(keys) = &dds.keys {
            _ = (keys.hash_sample(sample), keys.hash_key(sample));
        }
        let mut message = vec![0; 1 + self.room];
        let Ok(encoded) = dds
            .to_uadp
            .run(sample, Stamps::default(), &mut message[1..])
        else {
            return;
        };
        assert!(dds.to_uadp.max_len().is_none_or(|most| encoded.len <= most));
        let header = DataSetHeader {
            valid: true,
            encoding: self.mask.encoding(),
            ..DataSetHeader::default()
        };
        header.emit(&mut message).unwrap();
        let layout = plain::Layout {
            fields: Some(&self.dataset.fields),
            configured_size: 0,
        };
        DataSetMessage::decode(&message[..1 + encoded.len], layout).unwrap();
    }
}

/// Changes the extensibility, order and annotations of `ty` and of the dataset's structures in it.
fn change(ty: &mut StructType, bits: u8) {
    let kinds = [
        Extensibility::Final,
        Extensibility::Appendable,
        Extensibility::Mutable,
    ];
    let rules = [
        TryConstruct::Discard,
        TryConstruct::UseDefault,
        TryConstruct::Trim,
    ];
    ty.extensibility = kinds[usize::from(bits & 3) % 3];
    if bits & 4 != 0 {
        ty.members.reverse();
    }
    for member in ty.members.iter_mut().filter(|member| !member.key) {
        member.optional |= bits & 8 != 0 && member.id % 2 == 0;
        member.annotations.try_construct = rules[usize::from(bits >> 4 & 3) % 3];
        let mut inner = &mut member.ty;
        if let Type::Sequence { element, .. } = inner {
            inner = element;
        }
        if let Type::Struct(inner) = inner
            && !inner.name.starts_with("OMG::")
        {
            change(std::sync::Arc::make_mut(inner), bits.rotate_right(3));
        }
    }
}

fn members(bits: u8) -> Members {
    let member = |bit: u8, key| {
        (bits >> bit & 1 != 0).then(|| Member {
            name: format!("m{bit}"),
            key,
        })
    };
    Members {
        status: member(0, false),
        timestamp: member(1, false),
        receive_timestamp: member(2, false),
        sequence_number: member(3, false),
        publisher_id: member(4, true),
        writer_group_id: member(5, false),
        dataset_writer_id: member(6, true),
        publisher_id_as_string: bits >= 128,
    }
}

fn first_message(datagram: &[u8], quirks: Quirks) -> Option<(DataSetHeader, &[u8])> {
    let (header, len) = NetworkHeader::parse(datagram, quirks).ok()?;
    let payload = &datagram[header.payload_range(len, datagram.len()).ok()?];
    let message = match header.messages(payload).ok()? {
        Some(mut messages) => messages.next()?.1,
        None => payload,
    };
    let (header, len) = DataSetHeader::parse(message).ok()?;
    Some((header, &message[len..]))
}
