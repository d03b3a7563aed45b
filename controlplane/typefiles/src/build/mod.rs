//! From definitions as they are written to linked types.

mod annotations;
mod definitions;
mod names;
mod values;

use std::collections::{HashMap, HashSet};

use taktgate_xtypes::{ElementFlags, MAX_DEPTH, Type, TypeError};

use self::annotations::last;
use self::names::{Names, Site};
use crate::Library;
use crate::error::{Error, Place, Result, quoted};
use crate::expression::Constant;
use crate::loader::Loader;
use crate::syntax::{Body, Definition, Element, KeyList, Mark, Name, Spec, split};

/// The types of CORBA that DDS lacks.
const FOREIGN: [&str; 4] = ["any", "fixed", "Object", "ValueBase"];

/// What a name in an expression stands for.
#[derive(Clone, Copy)]
enum Quantity {
    Constant(usize),
    /// The position of an enum or a bitmask, and that of the item in it.
    Item(usize, usize),
}

struct Builder<'a> {
    loader: Loader,
    definitions: &'a [Definition],
    types: Names<usize>,
    quantities: Names<Quantity>,
    /// Structures and members that a pragma has made keys.
    keys: HashSet<(&'a str, &'a str)>,
    built: HashMap<usize, Type>,
    /// The positions of the built types, each after its base.
    order: Vec<usize>,
    constants: HashMap<usize, Constant>,
    /// For each definition, those that use it.
    users: HashMap<usize, Vec<usize>>,
    /// The definitions that use what DDS lacks, and the name of that.
    unfit: Vec<(usize, &'a Name)>,
    depth: usize,
}

/// What a name in the place of a type stands for.
enum Meaning<'a> {
    Defined(usize, &'a Definition),
    Basic(Spec),
    Foreign,
}

pub(crate) fn library(mut loader: Loader) -> Result<Library> {
    let definitions = std::mem::take(&mut loader.definitions);
    let key_lists = std::mem::take(&mut loader.key_lists);
    let mut builder = Builder {
        loader,
        definitions: &definitions,
        types: Names::new(),
        quantities: Names::new(),
        keys: HashSet::new(),
        built: HashMap::new(),
        order: Vec::new(),
        constants: HashMap::new(),
        users: HashMap::new(),
        unfit: Vec::new(),
        depth: 0,
    };
    builder.declare()?;
    (key_lists.iter()).try_for_each(|list| builder.key_list(list))?;
    for (index, definition) in definitions.iter().enumerate() {
        match definition.body {
            Body::Forward | Body::Foreign => {}
            Body::Constant(..) => builder.check_constant(index)?,
            _ if is_anonymous(definition) => {}
            _ => _ = builder.build(index)?,
        }
    }
    builder.link()
}

fn is_anonymous(definition: &Definition) -> bool {
    matches!(definition.body, Body::Alias(_))
        && last(&definition.annotations, &[Mark::Anonymous]).is_some()
}

fn twice(second: &Definition, first: &Definition) -> Error {
    let name = quoted(&second.name.text);
    let error = (second.name.place).error(format!("{name} has two different definitions"));
    error.help(format!("the other is at {}", first.name.place))
}

impl<'a> Builder<'a> {
    fn declare(&mut self) -> Result<()> {
        for (index, Definition { name, body, .. }) in self.definitions.iter().enumerate() {
            match body {
                Body::Constant(..) => {
                    (self.quantities).declare(name, index, Some(Quantity::Constant(index)))?;
                }
                Body::Forward => self.types.declare(name, index, None)?,
                _ => self.types.declare(name, index, Some(index))?,
            }
            let (Body::Enum(items) | Body::Bitmask(items)) = body else {
                continue;
            };
            for (at, item) in items.iter().enumerate() {
                for scope in [split(&name.text).0, &name.text] {
                    let meaning = Some(Quantity::Item(index, at));
                    (self.quantities).declare(&item.name.within(scope)?, index, meaning)?;
                }
            }
        }
        Ok(())
    }

    fn site(&self, index: usize) -> Site<'a> {
        let scope = &self.definitions[index].name.text;
        Site { scope, index }
    }

    /// Bounds a chain of definitions that each need the next, and so ends a cycle.
    fn nested<T>(&mut self, at: &Place, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            let cause = format!("this depends on itself, or nests more than {MAX_DEPTH} deep");
            return Err(at.error(cause));
        }
        self.loader.spend(1, at)?;
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }

    fn meaning(&self, name: &Name, site: Site<'_>) -> Result<Meaning<'a>> {
        let index = match self.types.find(name, site)? {
            Some(index) => index,
            None if FOREIGN.contains(&&*name.text) => return Ok(Meaning::Foreign),
            None => match Spec::basic(&name.text) {
                Some(basic) => return Ok(Meaning::Basic(basic)),
                None => self.types.require(name, site, "type")?,
            },
        };
        Ok(match &self.definitions[index] {
            Definition {
                body: Body::Foreign,
                ..
            } => Meaning::Foreign,
            definition => Meaning::Defined(index, definition),
        })
    }

    /// What is behind all aliases. A collection is [`Meaning::Foreign`], as it has no constants.
    fn underlying(&mut self, spec: &Spec, site: Site<'_>) -> Result<Meaning<'a>> {
        let name = match spec {
            Spec::Named(name) => name,
            Spec::Primitive(_) | Spec::String { .. } => return Ok(Meaning::Basic(spec.clone())),
            _ => return Ok(Meaning::Foreign),
        };
        match self.meaning(name, site)? {
            Meaning::Defined(index, definition) if let Body::Alias(spec) = &definition.body => {
                self.nested(&name.place, |it| it.underlying(spec, it.site(index)))
            }
            meaning => Ok(meaning),
        }
    }

    /// The type as `user` has it, with other definitions in it by name only.
    fn ty(&mut self, spec: &'a Spec, site: Site<'a>, user: usize) -> Result<Type> {
        Ok(match spec {
            Spec::Primitive(_) | Spec::String { .. } => self.basic(spec, site)?,
            Spec::Sequence(element, bound) => {
                let (element, flags) = self.element(element, site, user)?;
                let bound = self.bound(bound.as_ref(), site)?;
                Type::Sequence {
                    element,
                    bound,
                    flags,
                }
            }
            Spec::Array(element, lengths) => {
                let (mut element, mut flags) = self.element(element, site, user)?;
                let lengths = lengths.iter().map(|length| self.length(length, site));
                let mut dimensions = lengths.collect::<Result<Vec<_>>>()?;
                if let Type::Array {
                    element: inner,
                    dimensions: more,
                    flags: inner_flags,
                } = *element
                {
                    dimensions.extend(more);
                    (element, flags) = (inner, inner_flags);
                }
                if dimensions.len() > MAX_DEPTH {
                    return Err(Error::new(format!(
                        "an array has at most {MAX_DEPTH} dimensions"
                    )));
                }
                Type::Array {
                    element,
                    dimensions,
                    flags,
                }
            }
            Spec::Map(pair, bound) => {
                let (key, _) = self.element(&pair[0], site, user)?;
                let (element, flags) = self.element(&pair[1], site, user)?;
                Type::Map {
                    key,
                    element,
                    bound: self.bound(bound.as_ref(), site)?,
                    flags,
                }
            }
            Spec::Named(name) => self.named(name, site, user)?,
        })
    }

    fn basic(&mut self, spec: &Spec, site: Site<'_>) -> Result<Type> {
        Ok(match spec {
            Spec::Primitive(primitive) => Type::Primitive(*primitive),
            Spec::String { wide, bound } => match (wide, self.bound(bound.as_ref(), site)?) {
                (true, bound) => Type::WideString { bound },
                (false, bound) => Type::String { bound },
            },
            _ => return Err(Error::new("expected a primitive or a string")),
        })
    }

    fn named(&mut self, name: &'a Name, site: Site<'a>, user: usize) -> Result<Type> {
        let meaning = self.meaning(name, site)?;
        if let Meaning::Defined(_, definition) = meaning {
            self.loader
                .spend_search(definition.annotations.len(), &name.place)?;
        }
        match meaning {
            Meaning::Basic(basic) => self.basic(&basic, site),
            Meaning::Foreign => {
                self.unfit.push((user, name));
                Ok(Type::forward(&name.text))
            }
            Meaning::Defined(index, definition) => match &definition.body {
                Body::Alias(spec) if is_anonymous(definition) => {
                    self.nested(&name.place, |it| it.ty(spec, it.site(index), user))
                }
                _ => {
                    self.users.entry(index).or_default().push(user);
                    Ok(Type::forward(&definition.name.text))
                }
            },
        }
    }

    fn element(
        &mut self,
        element: &'a Element,
        site: Site<'a>,
        user: usize,
    ) -> Result<(Box<Type>, ElementFlags)> {
        let mut annotations = &element.annotations;
        if let Spec::Named(name) = &element.spec
            && let Meaning::Defined(_, definition) = self.meaning(name, site)?
            && is_anonymous(definition)
            && annotations.is_empty()
        {
            annotations = &definition.annotations;
        }
        let place = &self.definitions[user].name.place;
        self.loader.spend(annotations.len(), place)?;
        let ty = self.nested(place, |it| it.ty(&element.spec, site, user))?;
        Ok((ty.into(), self.element_flags(annotations, site)?))
    }

    fn key_list(&mut self, list: &'a KeyList) -> Result<()> {
        let site = Site {
            scope: &list.scope,
            index: usize::MAX,
        };
        let top = Spec::Named(list.structure.clone());
        for path in &list.paths {
            let mut owner = self.underlying(&top, site)?;
            for name in path {
                let unknown = || {
                    let cause = format!("the structure has no member {}", quoted(&name.text));
                    name.place.error(cause)
                };
                let Meaning::Defined(index, definition) = owner else {
                    return Err(unknown());
                };
                let Body::Struct(_, members) = &definition.body else {
                    return Err(unknown());
                };
                self.loader.spend_search(members.len(), &name.place)?;
                let member = members.iter().find(|member| member.name.text == name.text);
                let names = members.iter().map(|member| &*member.name.text);
                let member = member.ok_or_else(|| unknown().suggest(&name.text, names))?;
                self.keys.insert((&definition.name.text, &name.text));
                owner = self.underlying(&member.spec, self.site(index))?;
            }
        }
        Ok(())
    }

    /// XTypes 7.3.1.1.1 asks for a warning, and no error, over what only CORBA has.
    fn leave_out_unfit(&mut self) -> HashSet<&'a str> {
        let (mut left_out, mut seen) = (HashSet::new(), HashSet::new());
        while let Some((index, name)) = self.unfit.pop() {
            let own = &self.definitions[index].name;
            if left_out.insert(&*own.text) {
                self.loader.warn(|| {
                    let [text, foreign] = [own, name].map(|name| quoted(&name.text));
                    format!("{}: {text} is left out, as DDS has no {foreign}", own.place)
                });
            }
            if seen.insert(index) {
                let users = self.users.remove(&index).unwrap_or_default();
                (self.unfit).extend(users.into_iter().map(|user| (user, name)));
            }
        }
        left_out
    }

    fn link(mut self) -> Result<Library> {
        let left_out = self.leave_out_unfit();
        let mut types = taktgate_xtypes::Library::new();
        for &index in &self.order {
            let definition = &self.definitions[index];
            let first = self.types.exactly(&definition.name.text).unwrap_or(index);
            if self.built.get(&first) != self.built.get(&index) {
                return Err(twice(definition, &self.definitions[first]));
            }
            if !left_out.contains(&*definition.name.text) {
                (types.insert(self.built[&index].clone())).map_err(|error| self.placed(error))?;
            }
        }
        types.link().map_err(|error| self.placed(error))?;
        let warnings = self.loader.warnings;
        Ok(Library { types, warnings })
    }

    fn placed(&self, fault: TypeError) -> Error {
        let error = Error::new(fault.to_string());
        let Some(index) = self.types.exactly(&fault.type_name) else {
            return error;
        };
        let definition = &self.definitions[index];
        let parts: Vec<_> = match &definition.body {
            Body::Struct(_, members) => members.iter().map(|it| &it.name).collect(),
            Body::Union(_, cases) => cases.iter().map(|it| &it.member.name).collect(),
            Body::Enum(items) | Body::Bitmask(items) => items.iter().map(|it| &it.name).collect(),
            Body::Bitset(_, fields) => fields.iter().flat_map(|it| &it.name).collect(),
            _ => Vec::new(),
        };
        let part = (parts.into_iter()).rfind(|name| Some(&name.text) == fault.member.as_ref());
        error.at(&part.unwrap_or(&definition.name).place)
    }
}
