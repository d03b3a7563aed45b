//! Bounds the nesting of a document before the parser, which recurses, sees it.

use crate::error::Mistake;
use crate::source::Origin;

const MAX_DEPTH: usize = 64;

/// Where the text is not well formed this may stop early, and the parser stops there too.
pub(super) fn check(text: &str, file: Origin) -> Result<(), Mistake> {
    let (mut rest, mut depth) = (text, 0_usize);
    while let Some((_, tag)) = rest.split_once('<') {
        let opaque = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];
        let inside = |(start, end)| Some((tag.strip_prefix(start)?, end));
        if let Some((inside, end)) = opaque.into_iter().find_map(inside) {
            rest = inside.split_once(end).map_or("", |(_, after)| after);
            continue;
        }
        let Some(end) = end_of_tag(tag) else {
            break;
        };
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag[..end].ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            let at = text.len() - tag.len();
            let cause = format!("elements are nested more than {MAX_DEPTH} deep");
            let mistake = Mistake::new(cause, "look for end tags that are missing");
            return Err(mistake.at(file.with(at..at + end)));
        }
        rest = &tag[end..];
    }
    Ok(())
}

/// The first `>` outside quotes.
fn end_of_tag(tag: &str) -> Option<usize> {
    let mut quote = None;
    tag.bytes().position(|byte| {
        match quote {
            None if matches!(byte, b'"' | b'\'') => quote = Some(byte),
            Some(open) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && byte == b'>'
    })
}
