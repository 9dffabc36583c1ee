//! Suites, their experiments, and the cases in which contenders meet.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::contender::{Contender, Role};
use crate::families::ycsb::Workload;
use crate::runner::{Instance, Placement};

pub type Suites = &'static [&'static Suite];

/// All the experiments of one crate.
pub struct Suite {
    pub name: &'static str,
    pub experiments: &'static [Experiment],
    /// The cases of the first experiment that the tour runs.
    pub tour: &'static [&'static str],
    /// The case for a workload file, or why the crate cannot run it.
    pub workload: fn(&str, &Workload) -> Result<Case, String>,
}

pub struct Experiment {
    pub name: &'static str,
    pub billing: Billing,
    /// The paper's figure or table that it repeats.
    pub repeats: Option<&'static str>,
    pub summary: &'static str,
    /// The cases, or why this machine cannot run them.
    pub cases: fn(Sizing) -> Result<Vec<Case>, String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Billing {
    Headline,
    OnRequest,
}

#[derive(Clone, Copy)]
pub enum Sizing {
    Usual,
    Full,
    Exactly(u64),
}

impl Sizing {
    pub fn choose(self, usual: u64, full: u64) -> u64 {
        match self {
            Self::Usual => usual,
            Self::Full => full,
            Self::Exactly(size) => size,
        }
    }
}

/// What a case's inputs are drawn for.
#[derive(Clone, Copy)]
pub struct Shape {
    pub threads: usize,
    pub seed: u64,
    pub duration: Duration,
}

pub type Rng = Xoshiro256PlusPlus;

impl Shape {
    /// Something for each thread, drawn from that thread's own random stream.
    pub fn per_thread<T>(self, mut draw: impl FnMut(&mut Rng) -> T) -> Vec<T> {
        let mut seeds = Rng::seed_from_u64(self.seed);
        let streams = (0..self.threads).map(|_| draw(&mut Rng::from_rng(&mut seeds)));
        streams.collect()
    }
}

/// How running changes a structure, and so how it is measured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Life {
    /// Built once for all repeats, and warmed up before each.
    Steady,
    /// Built for each repeat, and timed from its first operation.
    Growing,
    /// As `Growing`, but the run lasts until the workers are done.
    Filling,
}

pub type Inputs = Arc<dyn Any + Send + Sync>;

/// One workload, and everyone who runs it.
pub struct Case {
    pub name: String,
    pub life: Life,
    /// An upper estimate of one contender's memory.
    pub bytes: u64,
    /// Takes the place of the placement options.
    pub placement: Option<Placement>,
    pub draw: Box<dyn Fn(Shape) -> Inputs + Send + Sync>,
    pub entrants: Vec<Entrant>,
}

pub struct Entrant {
    pub name: &'static str,
    pub role: Role,
    /// It runs only under `--all` or `--all-contenders`, or when it is named.
    pub is_on_request: bool,
    /// How its guarantee is weaker than ours, in a few words.
    pub caveat: Option<&'static str>,
    pub recipe: Box<dyn Recipe>,
}

/// Makes one contender from its case's inputs.
pub trait Recipe: Send + Sync {
    fn unsupported(&self, inputs: &Inputs) -> Option<&'static str>;
    fn build(&self, inputs: &Inputs) -> Box<dyn Instance>;
}

struct RecipeFor<C: Contender>(C::Variant);

impl<C: Contender> Recipe for RecipeFor<C> {
    fn unsupported(&self, inputs: &Inputs) -> Option<&'static str> {
        C::unsupported(inputs.downcast_ref().expect(OWN_INPUTS), self.0)
    }

    fn build(&self, inputs: &Inputs) -> Box<dyn Instance> {
        Box::new(C::build(typed(inputs), self.0))
    }
}

const OWN_INPUTS: &str = "a case's entrants are given that case's inputs";

#[inline(never)]
fn typed<I: Send + Sync + 'static>(inputs: &Inputs) -> Arc<I> {
    Arc::clone(inputs).downcast().expect(OWN_INPUTS)
}

/// A [`Case`] that still knows the type of its inputs, so that only fitting contenders can join.
pub struct Lineup<I> {
    case: Case,
    inputs: PhantomData<I>,
}

impl<I: Send + Sync + 'static> Lineup<I> {
    pub fn new(name: impl Into<String>, draw: impl Fn(Shape) -> I + Send + Sync + 'static) -> Self {
        let case = Case {
            name: name.into(),
            life: Life::Steady,
            bytes: 0,
            placement: None,
            draw: Box::new(move |shape| Arc::new(draw(shape))),
            entrants: Vec::new(),
        };
        Self {
            case,
            inputs: PhantomData,
        }
    }

    pub fn life(mut self, life: Life) -> Self {
        self.case.life = life;
        self
    }

    pub fn bytes(mut self, bytes: u64) -> Self {
        self.case.bytes = bytes;
        self
    }

    pub fn with<C: Contender<Inputs = I, Variant = ()>>(
        self,
        name: &'static str,
        role: Role,
    ) -> Self {
        self.with_variant::<C>(name, role, ())
    }

    pub fn with_variant<C: Contender<Inputs = I>>(
        self,
        name: &'static str,
        role: Role,
        variant: C::Variant,
    ) -> Self {
        self.with_recipe(name, role, Box::new(RecipeFor::<C>(variant)))
    }

    /// Leaves the last contender out of runs that do not ask for it.
    pub fn on_request(mut self) -> Self {
        self.last().is_on_request = true;
        self
    }

    /// Says how the last contender's guarantee is weaker than ours.
    pub fn caveat(mut self, caveat: &'static str) -> Self {
        self.last().caveat = Some(caveat);
        self
    }

    pub fn case(self) -> Case {
        self.case
    }

    #[inline(never)]
    fn with_recipe(mut self, name: &'static str, role: Role, recipe: Box<dyn Recipe>) -> Self {
        self.case.entrants.push(Entrant {
            name,
            role,
            is_on_request: false,
            caveat: None,
            recipe,
        });
        self
    }

    fn last(&mut self) -> &mut Entrant {
        let last = self.case.entrants.last_mut();
        last.expect("a contender has been added")
    }
}
