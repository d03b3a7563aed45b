//! Members of a topic's type, by their paths.

use taktgate_control_plan::subscription::Constant;
use taktgate_uadp::plain::Variant;
use taktgate_xtypes::{Member, Type, Value};

use crate::Misfit;
use crate::cast::member;
use crate::source::Source;

/// A member of a structure, or of a structure within it.
#[derive(Debug, Clone)]
pub struct Target {
    /// The place of each member on the way, among those of its structure.
    path: Vec<usize>,
    member: Member,
    key: bool,
}

impl Target {
    /// The member that `path` names, as in `position.x`. A failure gives the name that leads
    /// nowhere, and the names that there are in its place.
    pub fn find<'p>(ty: &Type, path: &'p str) -> Result<Self, (&'p str, Vec<String>)> {
        let mut found: Option<Self> = None;
        for name in path.split('.') {
            let outer = found.as_ref().map_or(ty, |outer| &outer.member.ty);
            let members = outer
                .as_struct()
                .map(|it| it.all_members())
                .unwrap_or_default();
            let Some(index) = members.iter().position(|member| member.name == name) else {
                return Err((name, members.iter().map(|it| it.name.clone()).collect()));
            };
            let member = members[index].clone();
            let (mut path, key) = found.map_or((Vec::new(), member.key), |it| (it.path, it.key));
            path.push(index);
            found = Some(Self { path, member, key });
        }
        found.ok_or((path, Vec::new()))
    }

    /// Whether it is a key member, or lies within one.
    pub fn is_key(&self) -> bool {
        self.key
    }

    /// The member's value for a value of OPC UA. Null leaves an optional member out.
    pub fn cast(&self, value: &Variant) -> Result<Value, Misfit> {
        member(Source::Variant(value), &self.member)
    }

    /// The member's value for a constant.
    pub fn constant(&self, constant: &Constant) -> Result<Value, Misfit> {
        member(Source::constant(constant), &self.member)
    }

    /// Sets the member in a sample of the type `ty`. An optional structure around it appears.
    pub fn set(&self, mut ty: &Type, mut sample: &mut Value, value: Value) {
        for (depth, &index) in self.path.iter().enumerate() {
            if *sample == Value::Absent {
                *sample = ty.default_value().unwrap_or(Value::Absent);
            }
            let (Value::Struct(values), Some(outer)) = (sample, ty.as_struct()) else {
                return;
            };
            sample = &mut values[index];
            if depth + 1 < self.path.len() {
                ty = &outer.all_members()[index].ty;
            }
        }
        *sample = value;
    }
}

/// The path of the first member that is not optional and that `targets` give no value.
pub fn unassigned(ty: &Type, targets: &[Target]) -> Option<String> {
    let mut paths: Vec<_> = targets.iter().map(|it| it.path.as_slice()).collect();
    paths.sort_unstable();
    gap(ty, &paths)
}

fn gap(ty: &Type, mut paths: &[&[usize]]) -> Option<String> {
    for (index, member) in ty.as_struct()?.all_members().into_iter().enumerate() {
        let own = paths.iter().take_while(|path| path.first() == Some(&index));
        let inner: Vec<_> = own.map(|path| &path[1..]).collect();
        paths = &paths[inner.len()..];
        match inner.first() {
            None if !member.optional => return Some(member.name.clone()),
            None | Some([]) => {}
            Some(_) => {
                if let Some(path) = gap(&member.ty, &inner) {
                    return Some(format!("{}.{path}", member.name));
                }
            }
        }
    }
    None
}
