//! A walk over AMQP's encoding (AMQP 1.0, 1.2) that allocates nothing and has a bounded depth.
//!
//! The library's decoder believes each length and follows any nesting, so it gets only what has
//! passed here.

const MAX_DEPTH: u8 = 16;
const DESCRIBED: u8 = 0;

/// A number of `width` bytes, and what follows it.
fn number(bytes: &[u8], width: usize) -> Option<(usize, &[u8])> {
    let (digits, rest) = bytes.split_at_checked(width)?;
    let number = digits.iter().fold(0, |sum, &it| sum << 8 | usize::from(it));
    Some((number, rest))
}

/// The bytes that a size or a count takes under a format code.
fn width(code: u8) -> usize {
    if code & 0x10 == 0 { 1 } else { 4 }
}

/// The content of a value with this format code, without its size, and what follows it.
pub(super) fn content(code: u8, bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (size, rest) = match code >> 4 {
        4 => (0, bytes),
        kind @ 5..=9 => (1 << (kind - 5), bytes),
        10.. => number(bytes, width(code))?,
        _ => return None,
    };
    rest.split_at_checked(size)
}

/// The format code after any descriptors, and what follows it.
pub(super) fn constructor(bytes: &[u8]) -> Option<(u8, &[u8])> {
    constructor_within(bytes, MAX_DEPTH).map(|(code, rest, _)| (code, rest))
}

fn constructor_within(bytes: &[u8], depth: u8) -> Option<(u8, &[u8], u8)> {
    let depth = depth.checked_sub(1)?;
    match bytes.split_first()? {
        (&DESCRIBED, rest) => constructor_within(skip(rest, depth)?, depth),
        (&code, rest) => Some((code, rest, depth)),
    }
}

/// The first value and what follows it, if it is sound all the way down.
pub(super) fn split_value(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let rest = skip(bytes, MAX_DEPTH)?;
    Some(bytes.split_at(bytes.len() - rest.len()))
}

fn skip(bytes: &[u8], depth: u8) -> Option<&[u8]> {
    let (code, rest, depth) = constructor_within(bytes, depth)?;
    skip_content(code, rest, depth)
}

fn skip_content(code: u8, bytes: &[u8], depth: u8) -> Option<&[u8]> {
    let (content, rest) = content(code, bytes)?;
    if code < 0xc0 {
        return Some(rest);
    }
    let (count, items) = number(content, width(code))?;
    let left = match code {
        // Elements of no size could stand for any amount of memory.
        _ if count > content.len() => return None,
        ..0xe0 => (0..count).try_fold(items, |it, _| skip(it, depth))?,
        _ if items.is_empty() && count == 0 => items,
        _ => {
            let (code, items, depth) = constructor_within(items, depth)?;
            (0..count).try_fold(items, |it, _| skip_content(code, it, depth))?
        }
    };
    left.is_empty().then_some(rest)
}

/// What describes a value: a number, or a symbol.
#[derive(PartialEq)]
pub(super) enum Descriptor<'a> {
    Code(usize),
    Name(&'a [u8]),
}

impl<'a> Descriptor<'a> {
    pub(super) fn of(value: &'a [u8]) -> Option<Self> {
        let (&code, rest) = value.strip_prefix(&[DESCRIBED])?.split_first()?;
        let (content, _) = content(code, rest)?;
        match code {
            0x53 | 0x80 => Some(Self::Code(number(content, content.len())?.0)),
            0xa3 | 0xb3 => Some(Self::Name(content)),
            _ => None,
        }
    }

    pub(super) fn is(&self, code: usize, name: &str) -> bool {
        *self == Self::Code(code) || *self == Descriptor::Name(name.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(depth: u8) -> Vec<u8> {
        (0..depth).fold(vec![0x45], |inner, at| {
            [vec![0xc0, 3 * at + 2, 1], inner].concat()
        })
    }

    #[test]
    fn nesting_and_false_sizes_are_refused() {
        let value = nested(MAX_DEPTH - 1);
        let followed = [&value[..], &[7]].concat();
        assert_eq!(split_value(&followed), Some((&value[..], &[7][..])));
        let many_nulls = vec![0xf0, 0, 0, 0, 5, 0xff, 0xff, 0xff, 0xff, 0x40];
        let long_text = vec![0xc0, 6, 1, 0xb1, 0xff, 0xff, 0xff, 0xff];
        for bad in [nested(MAX_DEPTH), vec![0; 60_000], many_nulls, long_text] {
            assert_eq!(split_value(&bad), None);
        }
    }
}
