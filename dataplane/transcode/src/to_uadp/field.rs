//! What surrounds the value of a field, and the status rules of Part 14, Table 34.

use taktgate_uadp::BuiltinType;

use super::value::Carrier;
use super::{Fields, Stamps};
use crate::Fault;
use crate::schema::Item;
use crate::status::{BAD, GOOD, severity};
use crate::variant::{DATA_VALUE, Framing, Members, STATUS_CODE};
use crate::xcdr::Sample;

/// What a Variant has around a value that is Uncertain.
const UNCERTAIN_MEMBERS: Members = Members(Members::VALUE | Members::STATUS);

/// How much longer a field gets, at most, by a status that is not Good.
pub(super) fn marking_len(framing: Framing) -> usize {
    match framing {
        Framing::Variant => 2 + UNCERTAIN_MEMBERS.trailer_len(),
        Framing::DataValue(members) if !members.has(Members::STATUS) => size_of::<u32>(),
        _ => 0,
    }
}

impl Fields<'_> {
    #[inline(always)]
    pub(super) fn field(&mut self, sample: &mut Sample<'_>, item: &Item) -> Result<(), Fault> {
        self.whole_field(item, GOOD, |this, carrier| {
            this.value(sample, item, carrier)
        })
    }

    /// Writes a field in the shape of a Good one. `status` shows only where that has room for it.
    #[inline(always)]
    pub(super) fn whole_field(
        &mut self,
        item: &Item,
        status: u32,
        value: impl FnOnce(&mut Self, Carrier) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let carrier = match self.framing {
            Framing::Raw => Carrier::Field,
            Framing::Variant => Carrier::Variant,
            Framing::DataValue(members) => {
                self.output.put(&[members.0])?;
                Carrier::Variant
            }
        };
        self.carried(item, carrier, value)?;
        match self.framing {
            Framing::DataValue(members) => self.trailer(members, status),
            Framing::Raw | Framing::Variant => Ok(()),
        }
    }

    /// Writes a Variant or DataValue with another `status` than plain Good. For a Bad one, nothing
    /// is read.
    pub(super) fn marked_field(
        &mut self,
        item: &Item,
        status: u32,
        value: impl FnOnce(&mut Self, Carrier) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let members = match (self.framing, severity(status)) {
            (Framing::DataValue(members), GOOD) => members,
            (Framing::DataValue(members), BAD) => {
                Members((members.0 | Members::STATUS) & !Members::VALUE)
            }
            (Framing::DataValue(members), _) => Members(members.0 | Members::STATUS),
            (_, GOOD) => return self.whole_field(item, GOOD, value),
            (_, BAD) => {
                self.output.put(&[STATUS_CODE])?;
                return self.output.put(&status.to_le_bytes());
            }
            _ => {
                self.output.put(&[DATA_VALUE])?;
                UNCERTAIN_MEMBERS
            }
        };
        self.output.put(&[members.0])?;
        if members.has(Members::VALUE) {
            self.carried(item, Carrier::Variant, value)?;
        }
        self.trailer(members, status)
    }

    /// A field of any type writes the encoding mask of its Variant itself.
    #[inline(always)]
    fn carried(
        &mut self,
        item: &Item,
        carrier: Carrier,
        value: impl FnOnce(&mut Self, Carrier) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if carrier == Carrier::Variant && !item.is(BuiltinType::Variant) {
            self.output.put(&[item.tag])?;
        }
        value(self, carrier)
    }

    #[inline(always)]
    fn trailer(&mut self, members: Members, status: u32) -> Result<(), Fault> {
        let Stamps { source, server } = self.stamps;
        let has = |member| members.has(member);
        self.optional(has(Members::STATUS).then(|| status.to_le_bytes()))?;
        self.optional(has(Members::SOURCE_TIME).then(|| source.0.to_le_bytes()))?;
        self.optional(has(Members::SOURCE_PICOSECONDS).then_some([0; 2]))?;
        self.optional(has(Members::SERVER_TIME).then(|| server.0.to_le_bytes()))?;
        self.optional(has(Members::SERVER_PICOSECONDS).then_some([0; 2]))
    }

    #[inline(always)]
    pub(super) fn optional<const N: usize>(&mut self, bytes: Option<[u8; N]>) -> Result<(), Fault> {
        bytes.map_or(Ok(()), |bytes| self.output.put(&bytes))
    }
}
