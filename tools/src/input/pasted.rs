//! Files of one message: binary, or hex in the forms that people paste.

use crate::Unreadable;

/// The least digits in a line that may be a message of its own.
const MIN_LINE: usize = 16;

/// The message that `file` holds, or one for each line.
pub(crate) fn messages(file: Vec<u8>) -> Vec<Result<Vec<u8>, Unreadable>> {
    let messages = match text(&file) {
        Some(text) => pieces(&text).into_iter().map(from_hex).collect(),
        None => vec![Ok(file)],
    };
    let filled = |message: Result<Vec<u8>, _>| match message {
        Ok(bytes) if bytes.is_empty() => Err(Unreadable::new("the file holds no message", 0)),
        other => other,
    };
    messages.into_iter().map(filled).collect()
}

/// Lines that all start alike are a message each, as `tshark -e udp.payload` prints them. Joined,
/// all but the first would pass unseen as trailing bytes.
fn pieces(text: &str) -> Vec<&str> {
    let lines: Vec<_> = text
        .lines()
        .map(content)
        .filter(|line| !line.is_empty())
        .collect();
    let is_run =
        |line: &&str| line.len() >= MIN_LINE && line.bytes().all(|b| b.is_ascii_hexdigit());
    match &lines[..] {
        // `xxd -p` wraps at this length, and a big-endian sample may start with zeros on each line.
        [first, ..] if first.len() == 60 && first.starts_with("0000") => vec![text],
        [first, _, ..]
            if lines.iter().all(is_run) && lines.iter().all(|line| line[..4] == first[..4]) =>
        {
            lines
        }
        _ => vec![text],
    }
}

/// `line` without its comment.
fn content(line: &str) -> &str {
    let line = line.split('#').next().unwrap_or_default();
    line.split("//").next().unwrap_or_default().trim()
}

/// A binary message gives itself away by the control characters that its flags and lengths make.
fn text(file: &[u8]) -> Option<String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let zeros = |first| file.len() >= 4 && file.iter().skip(first).step_by(2).all(|&b| b == 0);
    let text = match file {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if zeros(1) => utf16(file, u16::from_le_bytes),
        _ if zeros(0) => utf16(file, u16::from_be_bytes),
        _ => String::from_utf8_lossy(file).into_owned(),
    };
    // DOS tools end a text file with Ctrl-Z.
    let text = text.trim_end_matches('\x1a');
    let is_binary = text.starts_with(char::REPLACEMENT_CHARACTER)
        || text.contains(|c: char| c.is_control() && !c.is_whitespace());
    (!is_binary).then(|| text.replace("\r\n", "\n").replace('\u{feff}', ""))
}

fn from_hex(text: &str) -> Result<Vec<u8>, Unreadable> {
    let mut digits = String::new();
    let mut is_dump = None;
    for (index, line) in text.split(['\n', '\r']).enumerate() {
        let line = content(line);
        let Some(first) = words(line).next() else {
            continue;
        };
        // Zeros are a dump's first offset, unless they are a group like the next: a big-endian
        // XCDR1 sample starts with them too.
        let starts_dump = || {
            let is_apart = words(line)
                .nth(1)
                .is_some_and(|next| next.len() < first.len());
            let is_zero = first.len() >= 4 && first.bytes().all(|digit| digit == b'0');
            is_zero && (line.contains(':') || is_apart && words(line).count() > 2)
        };
        let line = match *is_dump.get_or_insert_with(starts_dump) {
            true => dumped(line, digits.len() / 2),
            false => Ok(line),
        };
        line.and_then(|line| append(line, &mut digits))
            .map_err(|why| {
                Unreadable::new(format!("line {}: {why}", index + 1), digits.len() / 2)
            })?;
    }
    hex::decode(&digits)
        .map_err(|_| Unreadable::new("the number of hex digits is odd", digits.len() / 2))
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",:;-\\\"'{}[]".contains(c))
        .filter(|word| !word.is_empty())
}

/// The bytes of a line from `xxd`, `hexdump -C` or Wireshark, between its offset and its text.
fn dumped(line: &str, expected: usize) -> Result<&str, String> {
    let (offset, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let number = offset.trim_end_matches(':');
    if usize::from_str_radix(number, 16) != Ok(expected) {
        return Err(format!("the dump should go on at offset {expected:#x}"));
    }
    let gap = if number == offset { "   " } else { "  " };
    let rest = rest.trim_start().split(gap).next().unwrap_or_default();
    Ok(rest.split('|').next().unwrap_or_default())
}

fn append(line: &str, digits: &mut String) -> Result<(), String> {
    for word in words(line) {
        let prefixed = ["0x", "0X", "x"].iter().find_map(|p| word.strip_prefix(p));
        let hex = prefixed.unwrap_or(word);
        let shown: String = word.chars().take(24).collect();
        if let Some(stray) = hex.chars().find(|c| !c.is_ascii_hexdigit()) {
            return Err(format!(
                "{stray:?} in {shown:?} is no hex digit; the file is text, so it is read as hex"
            ));
        }
        match hex.len() {
            1 if prefixed.is_some() => digits.push('0'),
            // A long run may be wrapped in the middle of a byte.
            len if len % 2 == 0 || word == line => {}
            _ => return Err(format!("{shown:?} has an odd number of hex digits")),
        }
        digits.push_str(hex);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const MESSAGE: [u8; 4] = [0x41, 0x01, 0xab, 0x0c];

    fn message(file: Vec<u8>) -> Result<Vec<u8>, Unreadable> {
        let [message] = messages(file).try_into().unwrap();
        message
    }

    #[test]
    fn tells_a_message_on_each_line_from_a_wrapped_one() {
        assert_eq!(
            messages("4101ab0c00000001\n4101ab0c00000002\n".into()).len(),
            2
        );
        assert_eq!(
            messages("4101ab0c00000001\n0001ab0c00000002\n".into()).len(),
            1
        );
    }

    #[test]
    fn takes_hex_as_people_paste_it() {
        for text in [
            "4101ab0c",
            "\u{feff}41 01\r\nAB 0C\r\n",
            "{ 0x41, 0x1, 0xAB, 0xc }; // from the PLC",
            "41:01:ab:0c",
            "41-01-AB-0C\x1a",
            "# a note\n\"\\x41\\x01\\xab\\x0c\"",
            "4101a\nb0c",
            "00000000: 4101 ab0c  A...",
            "00000000  41 01  |A.|\n00000002  ab 0c  |..|\n00000004",
            "0000   41 01 ab 0c   A...",
        ] {
            assert_eq!(message(text.into()).unwrap(), MESSAGE, "{text}");
        }
    }

    #[test]
    fn takes_utf16_with_or_without_a_mark() {
        for text in ["\u{feff}41 01 ab 0c\r\n", "4101ab0c"] {
            for unit in [u16::to_le_bytes, u16::to_be_bytes] {
                let file = text.encode_utf16().flat_map(unit).collect();
                assert_eq!(message(file).unwrap(), MESSAGE);
            }
        }
    }

    #[test]
    fn leaves_binary_alone() {
        assert_eq!(message(MESSAGE.into()).unwrap(), MESSAGE);
    }

    #[test]
    fn names_what_is_wrong() {
        for (text, reason) in [
            ("41 01\nab 0g", "line 2: 'g'"),
            ("41 1 ab c", "\"1\" has an odd number"),
            ("4101a", "odd"),
            ("0000 41 01\n0010 ab", "offset 0x2"),
            (" \n", "no message"),
        ] {
            let error = message(text.into()).unwrap_err();
            assert!(error.reason.contains(reason), "{error:?}");
        }
    }
}
