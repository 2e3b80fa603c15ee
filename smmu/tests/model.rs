//! Random operations on chains, beside a plain model of them. Nothing runs on these stacks: the
//! test writes their frames itself.

use std::ptr;

use smmu::{Cache, Found, Label, Pointers, Search, Segment, hook};

const SEEDS: u64 = 150;
const STEPS: usize = 500;
const MOST_DEPTH: usize = 60;
const MOST_SUSPENDED: usize = 10;
/// A frame is a value, then a pointer to that value.
const FRAME: usize = 16;

/// A segment as the model has it: each frame's label and value, outermost first.
#[derive(Clone)]
struct Plain {
    real: &'static Segment,
    frames: Vec<(Label, usize)>,
    /// In-place copies have the same one.
    stack: usize,
}

/// Outermost first.
type Chain = Vec<Plain>;

struct World {
    random: u64,
    cache: &'static Cache,
    root: &'static Segment,
    running: Chain,
    suspended: Vec<Chain>,
    labels: Vec<Label>,
    names: usize,
}

impl World {
    fn below(&mut self, bound: usize) -> usize {
        self.random = self.random.wrapping_mul(6364136223846793005).wrapping_add(1);
        (self.random >> 33) as usize % bound
    }

    fn fresh_name(&mut self) -> usize {
        self.names += 1;
        self.names
    }

    fn current(&self) -> &'static Segment {
        self.running.last().map_or(self.root, |plain| plain.real)
    }

    fn enter(&mut self) {
        let real = self.cache.get_stack().unwrap();
        real.parent.set(Some(self.current()));
        real.sp.set(real.top.get());
        real.base.set(real.top.get());
        if self.below(16) == 0 {
            real.mark(hook::PAGED);
        }
        let stack = self.fresh_name();
        self.running.push(Plain { real, frames: Vec::new(), stack });
        self.push_frame();
    }

    fn push_frame(&mut self) {
        let value = self.fresh_name();
        let Some(plain) = self.running.last_mut() else { return };
        let address = plain.real.sp.get() - FRAME;
        plain.real.sp.set(address);
        // SAFETY: both words are among the live bytes of our segment.
        unsafe {
            plain.real.write_word(address, value);
            plain.real.write_word(address + 8, address);
        }
        let label = plain.real.push_label(address, 0).unwrap();
        plain.frames.push((label, value));
        self.labels.push(label);
    }

    fn pop_frame(&mut self) {
        let Some(plain) = self.running.last_mut().filter(|it| it.frames.len() > 1) else { return };
        plain.frames.pop();
        plain.real.sp.set(plain.real.sp.get() + FRAME);
        plain.real.label_count.set(plain.frames.len() as u32);
    }

    fn detach(&mut self, count: usize) -> Chain {
        let leaf = self.current();
        let chain = self.running.split_off(self.running.len() - count);
        let outermost = chain[0].real;
        outermost.leaf.set(Some(leaf));
        outermost.parent.set(None);
        if outermost.has(hook::DISPLACING) {
            // SAFETY: no segment is really running.
            unsafe { smmu::swap_back(leaf, outermost, self.current()) }.unwrap();
        }
        chain
    }

    fn attach(&mut self, chain: Chain) {
        if chain[0].real.has(hook::PACKED) {
            // SAFETY: the chain is suspended and packed.
            unsafe { smmu::unpack(self.cache, chain[0].real, Pointers::Conservative) }.unwrap();
        }
        smmu::relink(chain[0].real, self.current());
        if chain[0].real.has(hook::SWAPPED) {
            // SAFETY: no segment is really running.
            unsafe { smmu::swap_in(chain[0].real) }.unwrap();
        }
        self.running.extend(chain);
    }

    fn free(&mut self, chain: Chain) {
        for plain in chain.iter().rev() {
            // SAFETY: the chain is detached, and the model forgets it.
            unsafe { self.cache.free_stack(plain.real) }.unwrap();
        }
    }

    fn run_copy(&mut self, mut chain: Chain, in_place: bool) {
        let (source, tries_idle_stack) = (chain[0].real, self.below(2) == 0);
        // SAFETY: the source is suspended, and no segment is really running.
        let outermost = unsafe {
            match in_place {
                true if tries_idle_stack => {
                    smmu::copy_onto_idle_stack(self.cache, source, self.current())
                        .transpose()
                        .unwrap_or_else(|| smmu::copy_in_place(self.cache, source, self.current()))
                }
                true => smmu::copy_in_place(self.cache, source, self.current()),
                false => smmu::dup_resumption(self.cache, source),
            }
        };
        for (plain, real) in chain.iter_mut().rev().zip(outermost.unwrap().suspended()) {
            plain.real = real;
            plain.stack = if in_place { plain.stack } else { self.fresh_name() };
        }
        if in_place { self.running.extend(chain) } else { self.attach(chain) }
    }

    fn use_suspended(&mut self) {
        let index = self.below(self.suspended.len());
        let fits = self.running.len() + self.suspended[index].len() <= MOST_DEPTH;
        let outermost = self.suspended[index][0].real;
        match self.below(10) {
            way @ 0..=3 if fits => {
                self.run_copy(
                    self.suspended[index].clone(),
                    way < 2 && !outermost.has(hook::PACKED),
                );
            }
            4..=6 if fits => {
                let chain = self.suspended.swap_remove(index);
                self.attach(chain);
            }
            // SAFETY: the chain is suspended, and a move rebases its frames.
            way @ 7..=8 => unsafe { smmu::pack(self.cache, outermost, way == 7) }.unwrap(),
            _ => {
                let chain = self.suspended.swap_remove(index);
                self.free(chain);
            }
        }
    }

    fn step(&mut self) {
        let depth = self.running.len();
        match self.below(12) {
            0..=2 if depth < MOST_DEPTH => self.enter(),
            3..=4 => self.push_frame(),
            5 => self.pop_frame(),
            6 if depth > 0 => {
                let ended = self.detach(1);
                self.free(ended);
            }
            7..=8 if depth > 0 && self.suspended.len() < MOST_SUSPENDED => {
                let count = 1 + self.below(depth);
                let chain = self.detach(count);
                self.suspended.push(chain);
            }
            9.. if !self.suspended.is_empty() => self.use_suspended(),
            _ => {}
        }
    }

    /// The segment and frame of the innermost copy of `label`, unless it is swapped out.
    fn find(&self, label: Label) -> Option<(usize, usize)> {
        let (segment, frame) =
            self.running.iter().enumerate().rev().find_map(|(index, plain)| {
                Some((index, plain.frames.iter().position(|frame| frame.0 == label)?))
            })?;
        let stack = self.running[segment].stack;
        self.running[segment + 1..].iter().all(|it| it.stack != stack).then_some((segment, frame))
    }

    /// As a pager does, which has no more labels to bring in.
    fn translate_by_pages(&self, label: Label, search: Search) -> Option<smmu::Place> {
        let mut from = self.current();
        loop {
            match smmu::find_holder(from, label, search)? {
                Found::Place(place) => return Some(place),
                Found::Paged(segment) => from = segment.parent.get()?,
            }
        }
    }

    /// Checks a translation, and changes the value that it leads to. Says whether there was one.
    fn check(&mut self, label: Label) -> Result<bool, &'static str> {
        let translate = |search| smmu::translate_address(self.current(), label, search);
        let Some((segment, frame)) = self.find(label) else {
            return translate(Search::Strict).map_or(Ok(false), |_| Err("found an inactive label"));
        };
        let places = [Search::Strict, Search::Trusting]
            .map(|search| [translate(search), self.translate_by_pages(label, search)]);
        let new_value = self.fresh_name();
        let plain = &mut self.running[segment];
        let address = plain.real.at_depth(FRAME * (frame + 1));
        for place in places.into_iter().flatten() {
            let place = place.ok_or("missed an active label")?;
            if !ptr::eq(place.segment, plain.real) || place.address != address {
                return Err("found the wrong copy");
            }
        }
        // SAFETY: the frame is on the stack of a resident segment.
        let words: &mut [usize; 2] = unsafe { &mut *ptr::with_exposed_provenance_mut(address) };
        if *words != [plain.frames[frame].1, address] {
            return Err("a frame holds the wrong words");
        }
        (words[0], plain.frames[frame].1) = (new_value, new_value);
        Ok(true)
    }

    /// A label from the running chain more often than not, and otherwise any that there has been.
    fn pick_label(&mut self) -> Option<Label> {
        if !self.running.is_empty() && self.below(4) != 0 {
            let segment = self.below(self.running.len());
            let frame = self.below(self.running[segment].frames.len());
            return Some(self.running[segment].frames[frame].0);
        }
        let index = self.below(self.labels.len().max(1));
        self.labels.get(index).copied()
    }

    fn finish(&mut self) {
        if !self.running.is_empty() {
            let chain = self.detach(self.running.len());
            self.suspended.push(chain);
        }
        while let Some(chain) = self.suspended.pop() {
            self.free(chain);
        }
    }
}

#[test]
fn random_operations_agree_with_the_model() {
    let cache: &'static Cache = Box::leak(Box::default());
    // SAFETY: the cache is never moved.
    let root = unsafe { cache.start(64 << 10, 0) }.unwrap();
    let (mut found, mut reached) = (0, 0);
    for seed in 0..SEEDS {
        let (running, suspended, labels) = Default::default();
        let mut world = World { random: seed, cache, root, running, suspended, labels, names: 0 };
        for step in 0..STEPS {
            world.step();
            let plains = world.running.iter().chain(world.suspended.iter().flatten());
            reached |= plains.fold(0, |hooks, plain| hooks | plain.real.hooks.get());
            for _ in 0..4 {
                let Some(label) = world.pick_label() else { break };
                match world.check(label) {
                    Ok(was_active) => found += usize::from(was_active),
                    Err(fault) => panic!("seed {seed}, step {step}: {fault}"),
                }
            }
        }
        world.finish();
        assert_eq!(smmu::live_stacks(), 0, "seed {seed}");
    }
    let paths = hook::IN_ZONE | hook::PACKED | hook::VACATED | hook::PAGED | hook::SWAPPED;
    assert_eq!(reached & paths, paths);
    assert!(found > SEEDS as usize * STEPS, "only {found} translations were checked");
}
