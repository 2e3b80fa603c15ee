//! Reporting a fault, or giving it to the handler that catches it.

use super::fault::{Fault, Result};
use super::heap::Object;
use super::machine::{Machine, State};

impl<'p> Machine<'p> {
    pub fn report(&self, fault: &Fault) -> Vec<u8> {
        let trace =
            |named| self.places.trace([self.span].into_iter().chain(self.stack.calls()), named);
        match fault {
            Fault::Error(cause) | Fault::Fatal(cause) => format!(
                "{}: error: {cause}\n{}",
                self.places.line(self.span),
                trace(Some(self.span))
            )
            .into(),
            Fault::Reported(text) => {
                // The program's own message is for its user, who needs no trace.
                let trace =
                    if self.sources.is_in_library(self.span) { trace(None) } else { String::new() };
                [b"Error: ", &text[..], b"\n", trace.as_bytes()].concat()
            }
            Fault::Usage => {
                format!("usage: lexac eval {} INTEGER\n", self.places.file_and_line(self.span).0)
                    .into()
            }
            Fault::Exit(_) => Vec::new(),
        }
    }

    /// Raises to the first clause of the innermost catcher.
    pub fn recover(&mut self, fault: Fault) -> Result<State<'p>> {
        let cause = match &fault {
            Fault::Error(cause) => cause.as_bytes().to_vec(),
            Fault::Reported(text) => text.clone(),
            _ => return Err(fault),
        };
        let Some(catcher) = self.stack.catcher() else { return Err(fault) };
        let Some(&mut Object::Handler(_, handler, _)) = self.heap.object(catcher) else {
            return Err(fault);
        };
        let args = [cause, self.report(&fault)].map(|text| self.heap.new_string(text));
        self.raise(catcher, handler.clauses[0].operation, &args)
    }
}
