//! The most that a route sends in one cycle.

use std::collections::HashMap;

use taktgate_plan::link::Failure;
use taktgate_plan::plan::{
    Binding, DdsWriter, MAX_DATASET_MESSAGE, MAX_EVENTS, MAX_SAMPLE, Members, NetworkMessage, Plan,
    Quirks, Source, Writer, WriterGroup, dataset_header_len,
};
use taktgate_rtps::HEADER_LEN;
use taktgate_transcode::{CompileError, Layout, ToUadp};
use taktgate_uadp::chunk::Chunk;
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask as FieldMask, NetworkMessageContentMask as Mask, sizes_len,
};

use crate::frames::{Carrier, Frames};

/// What the Count of a payload header can say.
const MOST_PARTS: usize = 255;
/// INFO_TS and the start of DATA, and the inline QoS that holds a key hash (RTPS, 9.4.5).
const SAMPLE_HEADER_LEN: usize = 36;
const KEY_HASH_LEN: usize = 24;
/// What a DATA_FRAG has more.
const FRAGMENT_FIELDS_LEN: usize = 12;
const WRITER_ID_LEN: usize = 2;
const FIELD_COUNT_LEN: usize = 2;

/// How well a size is known, from best to worst.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Bound {
    #[default]
    Exact,
    AtMost,
    /// Only the gateway's own limits bound it.
    Limit,
}

#[derive(Debug, Clone, Copy)]
struct Size {
    len: usize,
    bound: Bound,
}

/// The longest DataSetMessage of a writer.
#[derive(Debug, Clone, Copy)]
struct Part {
    len: usize,
    promoted: usize,
    offset: Option<u16>,
}

/// Measures the routes of one Plan, and each dataset once.
pub(crate) struct Sizes<'p> {
    plan: &'p Plan,
    /// By dataset, encoding, and whether it is relayed, can be Bad, and only promoted fields count.
    bodies: HashMap<(usize, FieldMask, [bool; 3]), Size>,
}

impl<'p> Sizes<'p> {
    pub(crate) fn new(plan: &'p Plan) -> Self {
        Self {
            plan,
            bodies: HashMap::new(),
        }
    }

    /// The frames of one NetworkMessage of the Plan, split and chunked as the pipeline would.
    pub(crate) fn of_message(
        &mut self,
        group: &WriterGroup,
        message: &'p NetworkMessage,
        carrier: Carrier,
    ) -> Result<(Frames, Bound), Failure> {
        let (mut parts, mut bound) = (Vec::new(), Bound::Exact);
        for writer in &message.writers {
            let (part, known) = self.part(group, writer)?;
            let copies = if writer.key_frame_count == 0 {
                MAX_EVENTS
            } else {
                1
            };
            parts.extend(std::iter::repeat_n(part, copies));
            bound = bound.max(known);
        }
        let connection = self.plan.connections[group.connection].max_network_message_size;
        let most = connection.min(group.max_network_message_size.unwrap_or(usize::MAX));
        let frames = if group.content_mask.contains(Mask::PAYLOAD_HEADER) {
            listed(group, &parts, (most, bound), carrier)
        } else {
            carrier.frames(unlisted(group, &parts).min(most))
        };
        Ok((frames, bound))
    }

    /// The frames of one sample, to one destination.
    pub(crate) fn of_sample(
        &self,
        dataset: Option<usize>,
        to: &DdsWriter,
        carrier: Carrier,
    ) -> Result<(Frames, Bound), Failure> {
        let measure = |dataset: &DataSet| {
            let ty = to.endpoint.dds_type(dataset)?;
            let most = ty.max_payload_len(to.representation);
            let size = Size::of(
                most,
                most == ty.min_payload_len(to.representation),
                MAX_SAMPLE,
            );
            Ok((size, ty.is_keyed()))
        };
        let (size, keyed) = match dataset.map(|index| &self.plan.datasets[index]) {
            Some(dataset) => measure(dataset).map_err(|error| fault(dataset, &error))?,
            None => (Size::of(None, false, MAX_SAMPLE), true),
        };
        let qos = &to.endpoint.qos;
        let size = Size::of(
            Some(size.len),
            size.bound == Bound::Exact,
            qos.max_sample_size,
        );
        let header = HEADER_LEN + SAMPLE_HEADER_LEN + usize::from(keyed) * KEY_HASH_LEN;
        let Some(piece) = qos
            .fragment_size_in_use()
            .map(usize::from)
            .filter(|&it| it < size.len)
        else {
            return Ok((carrier.frames(header + size.len), size.bound));
        };
        // Small fragments share frames, so this is more than they take.
        let each = carrier.frames(header + FRAGMENT_FIELDS_LEN + piece);
        Ok((
            each.times(size.len.div_ceil(piece) as u64),
            size.bound.max(Bound::AtMost),
        ))
    }

    fn part(&mut self, group: &WriterGroup, writer: &'p Writer) -> Result<(Part, Bound), Failure> {
        let body = self.body(writer, writer.field_content_mask, false)?;
        let header = dataset_header_len(writer.content_mask, writer.key_frame_count);
        let limit = writer.from.max_dataset_message();
        let (len, mut bound) = match writer.configured_size {
            Some(size) => (size.into(), Bound::Exact),
            None if header + body.len > limit => (limit, Bound::Limit),
            None => (header + body.len, body.bound),
        };
        if writer.key_frame_count != 1 || !writer.repeat {
            bound = bound.max(Bound::AtMost);
        }
        let mut promoted = 0;
        if group.content_mask.contains(Mask::PROMOTED_FIELDS) {
            let fields = self.body(writer, FieldMask::empty(), true)?;
            promoted = fields.len.min(limit).saturating_sub(FIELD_COUNT_LEN);
            // An invalid message has none.
            bound = bound.max(fields.bound).max(Bound::AtMost);
        }
        let part = Part {
            len,
            promoted,
            offset: writer.dataset_offset,
        };
        Ok((part, bound))
    }

    fn body(
        &mut self,
        writer: &'p Writer,
        mask: FieldMask,
        promoted: bool,
    ) -> Result<Size, Failure> {
        let from = writer.from.dds();
        if from.is_some_and(|from| from.learns) {
            return Ok(Size::of(None, false, MAX_DATASET_MESSAGE));
        }
        // A status member, or an optional one, can make a field longer.
        let can_be_bad = from.map(|from| &from.endpoint).is_some_and(|it| {
            it.members.status.is_some() || it.binding.as_ref().is_some_and(Binding::has_optional)
        });
        let is_relayed = matches!(
            writer.from,
            Source::Reader { .. } | Source::ControlPlane { .. }
        );
        let key = (writer.dataset, mask, [is_relayed, can_be_bad, promoted]);
        if let Some(&size) = self.bodies.get(&key) {
            return Ok(size);
        }
        let mut dataset = self.plan.datasets[writer.dataset].clone();
        dataset.fields.retain(|field| field.promoted || !promoted);
        let measure = || match writer.from {
            // A relayed field may come with any status.
            _ if is_relayed && mask != FieldMask::RAW_DATA => {
                let most = Layout::compile(&dataset, Quirks::empty())?.max_len(mask.encoding());
                Ok(Size::of(most, false, MAX_DATASET_MESSAGE))
            }
            _ => {
                let members = Members {
                    status: can_be_bad.then(Default::default),
                    ..Members::default()
                };
                let body = ToUadp::compile(&dataset, &members, mask)?;
                let fixed = body.fixed_len().is_some();
                Ok(Size::of(body.max_len(), fixed, MAX_DATASET_MESSAGE))
            }
        };
        let size = measure().map_err(|error| fault(&dataset, &error))?;
        self.bodies.insert(key, size);
        Ok(size)
    }
}

impl Size {
    fn of(most: Option<usize>, fixed: bool, limit: usize) -> Self {
        let (len, bound) = match most.filter(|&most| most <= limit) {
            Some(len) if fixed => (len, Bound::Exact),
            Some(len) => (len, Bound::AtMost),
            None => (limit, Bound::Limit),
        };
        Self { len, bound }
    }
}

fn fault(dataset: &DataSet, error: &CompileError) -> Failure {
    Failure::setting(error.to_string(), ["dataset", dataset.name.as_str()])
}

/// With no payload header, all parts are in one NetworkMessage.
fn unlisted(group: &WriterGroup, parts: &[Part]) -> usize {
    let header = group.header_len(parts.first().map_or(0, |part| part.promoted), false);
    let end = parts.iter().fold(header, |end, part| {
        end.max(part.offset.map_or(0, usize::from)) + part.len
    });
    end + group.trailer_len()
}

/// With a payload header, parts fill NetworkMessages in turn, and one past `most` goes in chunks.
fn listed(
    group: &WriterGroup,
    mut parts: &[Part],
    (most, bound): (usize, Bound),
    carrier: Carrier,
) -> Frames {
    let preferred = match group.max_network_message_size {
        Some(_) => most,
        None => most.min(carrier.room()),
    };
    let alone = group.single || group.content_mask.contains(Mask::PROMOTED_FIELDS);
    let sharing = if alone { 1 } else { MOST_PARTS };
    let mut frames = Frames::default();
    while let [first, others @ ..] = parts {
        let mut len = group.header_len(first.promoted, false) + first.len + group.trailer_len();
        let mut count = 1;
        for part in others.iter().take(sharing - 1) {
            let longer = len + part.len + WRITER_ID_LEN + sizes_len(count + 1) - sizes_len(count);
            if longer > preferred {
                if bound != Bound::Exact {
                    // Shorter parts may fill a frame further than the longest ones do.
                    let full = carrier.frames(preferred).longest_payload;
                    frames.longest_payload = frames.longest_payload.max(full);
                }
                break;
            }
            (count, len) = (count + 1, longer);
        }
        frames += if len <= most {
            carrier.frames(len)
        } else {
            chunks(group, first, preferred, carrier)
        };
        parts = &parts[count..];
    }
    frames
}

fn chunks(group: &WriterGroup, part: &Part, size: usize, carrier: Carrier) -> Frames {
    let overhead = group.header_len(part.promoted, true) + Chunk::HEADER_LEN + group.trailer_len();
    let room = size.saturating_sub(overhead).max(1);
    let whole = (part.len - 1) / room;
    let mut frames = carrier.frames(overhead + part.len - whole * room);
    if whole > 0 {
        frames += carrier.frames(size).times(whole as u64);
    }
    frames
}
