//! Types as messages show them, in the spelling of the file that is being checked.

use super::Checker;
use super::ty::{Captures, Compound, DataId, Function, Shape, Type};
use crate::ir::LocalId;

/// A type is cut short after about this many bytes.
const LONGEST_TYPE: usize = 160;

impl Checker<'_> {
    pub(super) fn show(&self, ty: &Type) -> String {
        let mut text = String::new();
        self.write(ty, &mut text);
        text
    }

    pub(super) fn show_captures(&self, captures: &Captures) -> String {
        let members = self.solver.members(captures);
        let names = |is_chosen: &dyn Fn(LocalId) -> bool| {
            let chosen = members.iter().filter(|&&name| is_chosen(name)).take(LONGEST_TYPE / 8);
            chosen.map(|&name| self.name(name)).collect::<Vec<_>>().join(", ")
        };
        if !self.is_published {
            return format!("{{{}}}", names(&|_| true));
        }
        let is_label = |name| self.types.contains_key(&name);
        match [names(&|it| !is_label(it)), names(&is_label)] {
            [variables, labels] if variables.is_empty() => format!("<{labels}>"),
            [variables, labels] => format!("<{}>", format!("{variables}; {labels}").trim_end()),
        }
    }

    fn write(&self, ty: &Type, text: &mut String) {
        match self.head(ty) {
            _ if text.len() > LONGEST_TYPE => text.push('…'),
            Type::Any => text.push_str("any"),
            Type::Base(base) => text.push_str(base.name()),
            Type::Param(param) => {
                text.extend(self.is_published.then_some('\''));
                text.push_str(self.name(param).trim_start_matches('\''));
            }
            Type::Compound(compound) if self.is_published => self.write_published(&compound, text),
            Type::Unknown(_) => text.push('_'),
            Type::Compound(compound) => {
                let captures = self.show_captures(&compound.captures);
                if captures != "{}" {
                    text.push_str(&captures);
                    text.push(' ');
                }
                self.write_shape(&compound.shape, text);
            }
        }
    }

    fn write_published(&self, Compound { captures, shape }: &Compound, text: &mut String) {
        let captures = self.show_captures(captures);
        match shape {
            Shape::Data(DataId::REF, item) => {
                text.push_str("ref ");
                self.write(&item[0], text);
            }
            Shape::Data(id, args) => {
                text.push_str(
                    DataId::PUBLISHED.get(id.0 as usize).unwrap_or(&&*self.data(*id).name),
                );
                if !args.is_empty() {
                    text.push_str("::");
                    write_list(['[', ']'], args, text, |arg, text| self.write(arg, text));
                }
            }
            Shape::Function(function) => {
                for param in &function.binders.types {
                    text.extend(["forall ", self.name(*param), ". "]);
                }
                text.extend([&captures, " "]);
                self.write_function(function, text);
            }
            Shape::Continuation { argument, answer } => {
                text.extend(["cont ", &captures, " "]);
                self.write(argument, text);
                text.push_str(" -> ");
                self.write(answer, text);
            }
            Shape::Handler(..) | Shape::Region => self.write_shape(shape, text),
        }
    }

    fn write_shape(&self, shape: &Shape, text: &mut String) {
        let (name, args) = match shape {
            Shape::Data(id, args) => (&self.data(*id).name, args),
            Shape::Handler(id, args) => (&self.effect(*id).name, args),
            Shape::Region => return text.push_str("region"),
            Shape::Function(function) => return self.write_function(function, text),
            Shape::Continuation { argument, answer } => {
                text.push_str("cont(");
                self.write(argument, text);
                text.push_str(") -> ");
                return self.write(answer, text);
            }
        };
        text.push_str(name);
        if !args.is_empty() {
            write_list(['<', '>'], args, text, |arg, text| self.write(arg, text));
        }
    }

    fn write_function(&self, Function { binders, params, result }: &Function, text: &mut String) {
        let (labels, params) = params.split_at(binders.labels.len());
        // A parameter's own capability is not written.
        let write_param = |param: &Type, own: &[LocalId], text: &mut String| match param.parts() {
            Some((captures, shape)) if matches!(captures.known[..], [only] if own.contains(&only)) =>
            {
                self.write_shape(shape, text);
            }
            _ => self.write(param, text),
        };
        let variables = binders.variables.iter().map(|&variable| self.name(variable).to_owned());
        let labels = binders.labels.iter().zip(labels).map(|(&label, ty)| {
            let mut text = format!("{}: ", self.name(label));
            write_param(ty, &binders.labels, &mut text);
            text
        });
        match [variables.collect::<Vec<_>>().join(", "), labels.collect::<Vec<_>>().join(", ")] {
            [variables, labels] if variables.is_empty() && labels.is_empty() => {}
            [variables, labels] => {
                let separator = if self.is_published { "; " } else { ", " };
                let both = format!("{variables}{separator}{labels}");
                text.extend(["[", both.trim_matches([',', ' ']), "]"]);
            }
        }
        write_list(['(', ')'], params, text, |param, text| {
            write_param(param, &binders.implicit, text)
        });
        text.push_str(" -> ");
        self.write(result, text);
    }
}

fn write_list<T>(
    [open, close]: [char; 2],
    items: &[T],
    text: &mut String,
    write: impl Fn(&T, &mut String),
) {
    text.push(open);
    for (index, item) in items.iter().enumerate() {
        text.push_str(if index == 0 { "" } else { ", " });
        if text.len() > LONGEST_TYPE {
            text.push('…');
            break;
        }
        write(item, text);
    }
    text.push(close);
}
