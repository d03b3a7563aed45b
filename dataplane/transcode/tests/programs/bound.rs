//! Seeded properties: programs for users' types agree with the plain codecs.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use taktgate_transcode::{Binding, Envelope, Fault, Keys, Members, ToDds, ToUadp, derive_dataset};
use taktgate_uadp::plain::Variant;
use taktgate_uadp::{DataSet, DataSetFieldContentMask as Mask, FieldEncoding, Quirks};
use taktgate_xtypes::{ByteOrder, Encapsulation, Representation, StructType, Type, Value};

use crate::generate::{Dice, Published, published};
use crate::properties::{STAMPS, damage, damaged, mask, representation, stamped};
use crate::reference;
use crate::short::{self, OLD, ROOM, type_of};
use crate::user_types::fields_of;

/// A type, its dataset with the fields in another order, and a sample of some version of it.
#[derive(Debug, Clone)]
struct Topic {
    ty: Arc<StructType>,
    natural: DataSet,
    order: Vec<usize>,
    sample: Value,
    payload: Vec<u8>,
}

fn topic(evolved: bool) -> impl Strategy<Value = Topic> {
    Just(()).prop_perturb(move |(), rng| {
        let mut dice = Dice::new(rng);
        let mut ty = dice.topic();
        let encapsulation = dice.pick(&Encapsulation::ALL);
        let mut writer = Type::from(ty.clone());
        if evolved {
            writer = dice.evolve(
                &writer,
                true,
                encapsulation.representation == Representation::Xcdr2,
            );
            dice.lenient(&mut ty);
        }
        let (ty, sample) = (Arc::new(ty), dice.sample_of(&writer));
        let natural = derive_dataset(&ty, &Members::default()).unwrap();
        let mut order = Vec::from_iter(0..natural.fields.len());
        if dice.one_in(2) {
            order.sort_by_cached_key(|_| dice.below(100));
        }
        Topic {
            payload: writer.encode(&sample, encapsulation).unwrap(),
            ty,
            natural,
            order,
            sample,
        }
    })
}

impl Topic {
    fn dataset(&self) -> DataSet {
        reference::dataset(Vec::from_iter(
            self.order.iter().map(|&at| self.natural.fields[at].clone()),
        ))
    }

    fn binding(&self) -> Binding {
        Binding::by_name(Arc::clone(&self.ty))
    }

    /// What the plain codec makes of a sample.
    fn body(&self, sample: &Value, mask: Mask) -> Vec<u8> {
        let values: Vec<Variant> = fields_of(&self.ty, sample, &self.natural.fields);
        let values = self.order.iter().map(|&at| values[at].clone());
        let fields = values.map(|value| match mask.encoding() {
            FieldEncoding::DataValue => stamped(value, mask),
            _ => value.into(),
        });
        reference::body(&self.dataset(), mask.encoding(), fields.collect())
    }

    fn to_uadp(&self, payload: &[u8], mask: Mask) -> Result<Vec<u8>, Fault> {
        let sides = (&self.binding(), &Members::default());
        let program = ToUadp::bind(&self.dataset(), sides, mask).unwrap();
        let (mut out, mut outcome) = (vec![OLD; ROOM], Err(Fault::NoRoom));
        let used = allocation_counter::measure(|| outcome = program.run(payload, STAMPS, &mut out));
        assert_eq!(used.count_total, 0);
        assert!(
            program
                .max_len()
                .is_none_or(|most| outcome.map_or(0, |it| it.len) <= most)
        );
        outcome.map(|encoded| out[..encoded.len].into())
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn to_dds_gives_the_plain_bytes_of_a_users_type(
        topic in topic(false),
        mask in mask(),
        representation in representation(),
    ) {
        let sides = (&topic.binding(), &Members::default());
        let program = ToDds::bind(&topic.dataset(), sides, representation, Quirks::empty()).unwrap();
        let body = topic.body(&topic.sample, mask);
        let little = Encapsulation::new(representation, ByteOrder::Little);
        let expected = topic.ty.encode(&topic.sample, little).unwrap();
        prop_assert_eq!(short::sample(&program, mask.encoding(), &body), Ok(expected.clone()));
        prop_assert!(program.min_len() <= expected.len());
        prop_assert!(program.max_len().is_none_or(|most| expected.len() <= most));

        let mut out = vec![OLD; expected.len()];
        let run = |out: &mut [u8]| program.run(mask.encoding(), &body, &Envelope::default(), out);
        prop_assert_eq!(allocation_counter::measure(|| assert!(run(&mut out).is_ok())).count_total, 0);
        prop_assert_eq!(run(&mut out[1..]), Err(Fault::NoRoom));
    }

    #[test]
    fn to_uadp_gives_the_plain_bytes_from_a_users_type(topic in topic(false), mask in mask()) {
        prop_assert_eq!(topic.to_uadp(&topic.payload, mask), Ok(topic.body(&topic.sample, mask)));
    }

    #[test]
    fn evolved_samples_are_read_as_the_plain_codec_reads_them(topic in topic(true), mask in mask()) {
        let expected = topic.ty.decode(&topic.payload).ok().map(|it| topic.body(&it, mask));
        prop_assert_eq!(topic.to_uadp(&topic.payload, mask).ok(), expected);
    }

    #[test]
    fn damaged_samples_never_give_other_values_than_the_plain_codec(
        topic in topic(false),
        mask in mask(),
        damage in damage(),
    ) {
        let payload = damaged(topic.payload.clone(), damage);
        if let (Ok(body), Ok(sample)) = (topic.to_uadp(&payload, mask), topic.ty.decode(&payload)) {
            prop_assert_eq!(body, topic.body(&sample, mask));
        }
    }

    #[test]
    fn key_hashes_follow_the_users_type(topic in topic(false), wanted in select(&Encapsulation::ALL)) {
        let keys = Keys::of(&topic.ty).unwrap();
        let hash = topic.ty.key_hash(&topic.sample).unwrap();
        let key = topic.ty.encode_key(&topic.sample, wanted).unwrap();
        prop_assert_eq!(keys.as_ref().map(|it| it.hash_sample(&topic.payload).unwrap()), hash);
        prop_assert_eq!(keys.as_ref().map(|it| it.hash_key(&key).unwrap()), hash);
    }

    /// This covers every type of field, every status, and damaged messages.
    #[test]
    fn a_dataset_bound_to_its_derived_type_gives_the_same_samples(
        Published { dataset, encoding, body } in published(),
        damage in proptest::option::weighted(0.3, damage()),
    ) {
        prop_assume!(!dataset.fields.is_empty());
        let (binding, none) = (Binding::by_name(type_of(&dataset)), Members::default());
        let bound = ToDds::bind(&dataset, (&binding, &none), Representation::Xcdr2, Quirks::empty());
        let derived = short::to_dds(&dataset, Representation::Xcdr2, Quirks::empty());
        let is_damaged = damage.is_some();
        let body = damage.map_or(body.clone(), |damage| damaged(body, damage));
        let [bound, derived] = [bound.unwrap(), derived].map(|it| short::sample(&it, encoding, &body).ok());
        if !is_damaged || (bound.is_some() && derived.is_some()) {
            prop_assert_eq!(&bound, &derived);
        }
        if let Some(payload) = derived {
            let bound = ToUadp::bind(&dataset, (&binding, &none), Mask::empty()).unwrap();
            let derived = short::to_uadp(&dataset, Mask::empty());
            prop_assert_eq!(short::body(&bound, &payload), short::body(&derived, &payload));
        }
    }
}
