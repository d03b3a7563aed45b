//! The names that ROS 2 allows the fields of a message.

use std::sync::Arc;

use taktgate_xtypes::{StructType, Type};

use super::names::MemberNames;

/// Gives the members of a derived type, and of the structures in it, names in snake case.
pub fn ros2_member_names(ty: &mut StructType) {
    let mut names = MemberNames::new(&ty.name);
    for member in &mut ty.members {
        member.name = names.add(&snake_case(&member.name), member.id, None);
        let mut inner = &mut member.ty;
        while let Type::Sequence { element, .. } = inner {
            inner = element;
        }
        if let Type::Struct(inner) = inner {
            ros2_member_names(Arc::make_mut(inner));
        }
    }
}

/// Lower case, with one underscore between words and none at the end.
fn snake_case(name: &str) -> String {
    let letters: Vec<_> = name.chars().collect();
    let mut spaced = String::new();
    for (at, letter) in letters.iter().enumerate() {
        let ends_word = at > 0 && !letters[at - 1].is_ascii_uppercase();
        let starts_word = letters.get(at + 1).is_some_and(char::is_ascii_lowercase);
        if letter.is_ascii_uppercase() && (ends_word || starts_word) {
            spaced.push('_');
        }
        spaced.push(letter.to_ascii_lowercase());
    }
    let words: Vec<_> = spaced.split('_').filter(|word| !word.is_empty()).collect();
    words.join("_")
}

#[cfg(test)]
mod tests {
    #[test]
    fn words_are_found_by_case_and_underscores() {
        let names = ["MotorSpeed", "PLCState", "axis2Pos", "a__b_", "x"].map(super::snake_case);
        assert_eq!(names, ["motor_speed", "plc_state", "axis2_pos", "a_b", "x"]);
    }
}
