//! The PARTITION policy, whose names may be `fnmatch` patterns.

/// Whether two endpoints share a partition. No names at all stand for the one empty name.
pub(super) fn overlap(ours: &[String], theirs: &[String]) -> bool {
    names(ours).any(|a| names(theirs).any(|b| meet(a, b)))
}

/// Whether `name` matches a pattern in which `*`, `?` and `[...]` mean what they do to `fnmatch`.
pub fn wildcard_matches(pattern: &str, name: &str) -> bool {
    matches(pattern.as_bytes(), name.as_bytes())
}

fn names(list: &[String]) -> impl Iterator<Item = &[u8]> {
    list.iter()
        .map(String::as_bytes)
        .chain(list.is_empty().then_some(&[][..]))
}

/// Two patterns never meet, even if they are the same (DDS 1.4, 2.2.3.13).
fn meet(a: &[u8], b: &[u8]) -> bool {
    let is_wild = |name: &[u8]| name.iter().any(|byte| b"*?".contains(byte));
    (!is_wild(b) && (a == b || matches(a, b))) || (!is_wild(a) && matches(b, a))
}

/// Goes back only to the last `*`, so the work is at most the product of the two lengths.
fn matches(mut pattern: &[u8], mut name: &[u8]) -> bool {
    let mut last_star = None;
    while let Some((&byte, rest)) = name.split_first() {
        if let Some(after) = pattern.strip_prefix(b"*") {
            pattern = after;
            last_star = Some((after, rest));
        } else if let Some(after) = step(pattern, byte) {
            (pattern, name) = (after, rest);
        } else if let Some((after, retry)) = last_star {
            (pattern, name) = (after, retry);
            last_star = retry.get(1..).map(|retry| (after, retry));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The rest of `pattern`, if its first element matches `byte`.
fn step(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    match pattern {
        [b'?', rest @ ..] => Some(rest),
        [b'[', rest @ ..] if let Some((hit, rest)) = bracket(rest, byte) => hit.then_some(rest),
        [literal, rest @ ..] => (*literal == byte).then_some(rest),
        [] => None,
    }
}

/// Whether the set after a `[` holds `byte`, and what follows it. `None` if it is never closed.
fn bracket(pattern: &[u8], byte: u8) -> Option<(bool, &[u8])> {
    let (negated, pattern) = pattern
        .strip_prefix(b"!")
        .map_or((false, pattern), |rest| (true, rest));
    // A `]` in first place is a member.
    let end = 1 + pattern.get(1..)?.iter().position(|&b| b == b']')?;
    let mut set = &pattern[..end];
    let mut hit = false;
    while let [low, b'-', high, rest @ ..] | [low @ high, rest @ ..] = set {
        hit |= (*low..=*high).contains(&byte);
        set = rest;
    }
    Some((hit != negated, &pattern[end + 1..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shared(a: &[&str], b: &[&str]) -> bool {
        let own = |names: &[&str]| names.iter().map(ToString::to_string).collect::<Vec<_>>();
        let (a, b) = (own(a), own(b));
        assert_eq!(overlap(&a, &b), overlap(&b, &a));
        overlap(&a, &b)
    }

    #[test]
    fn no_partition_is_the_empty_name() {
        assert!(shared(&[], &[]));
        assert!(shared(&[], &["cell", ""]));
        assert!(shared(&[], &["*"]));
        assert!(!shared(&[], &["cell"]));
    }

    #[test]
    fn patterns_match_names() {
        for pattern in [
            "cell/*",
            "*/axis?",
            "c*l*1",
            "*1*",
            "cell/axis[0-3]",
            "cell/axis[!2]",
            "cell/axis[]1]",
        ] {
            assert!(shared(&[pattern], &["cell/axis1"]), "{pattern}");
        }
        for pattern in [
            "cell",
            "*2",
            "cell/axis1?",
            "cell/axis[2-9]",
            "cell/axis[!1]",
            "cell/axis[1",
        ] {
            assert!(!shared(&[pattern], &["cell/axis1"]), "{pattern}");
        }
    }

    #[test]
    fn two_patterns_never_match() {
        assert!(!shared(&["cell*"], &["cell*"]));
        assert!(!shared(&["*"], &["cell?"]));
        assert!(shared(&["axis[1]"], &["axis[1]"]));
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        assert!(!shared(&[&("a*".repeat(100) + "b")], &[&"a".repeat(200)]));
    }
}
