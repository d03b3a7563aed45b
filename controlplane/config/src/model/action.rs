//! The settings of Actions (Part 14, 6.2.3.10).

use taktgate_control_plan::Node;

use super::component::Prose;
use super::setting::tables;
use super::{Entry, Field, Locate, Name, Setting, U16};
use crate::source::Origin;

tables! {
    /// The fields of its dataset are the response.
    Action {
        request: Setting<Vec<Entry<Field>>>,
        targets: Setting<Vec<Entry<Target>>>,
    }

    Target {
        id: Setting<U16>,
        name: Setting<Name>,
        description: Setting<Prose>,
        object_id: Setting<Node>,
        method_id: Setting<Node>,
    }
}
