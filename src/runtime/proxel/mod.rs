//! The default solver: proxels on a grid of instants, second order in the step, extrapolated to step zero.
//!
//! A proxel is the probability of one marking with one age for each running or paused clock (Horton, 2002;
//! Lazarova-Molnar and Horton, 2003). We keep that state and replace the papers' first-order update, hazard ×
//! step with one firing per step. `docs/method.md` gives the whole scheme; each module states its own part.

mod block;
mod extrapolate;
mod flow;
mod grid;
mod instant;
mod kernel;
mod ladder;
mod lattice;
mod pass;
mod readout;
mod scale;
mod step;
mod survey;
mod transient;

pub use transient::Transient;

use super::blame as general;
use crate::diagnostic::join_names;
use crate::lower::{Program, Watch};
use crate::model::{Fault, Model};
use crate::numeric::{rough, short};
use ladder::Ladder;
use survey::Survey;

#[derive(Clone, Copy)]
pub struct Settings {
    pub tolerance: f64,
    /// One pass at this step, in place of the ladder.
    pub step: Option<f64>,
    /// Whether slow clocks may get coarse scales.
    pub scales: bool,
}

/// Surveys a net, and plans its steps and its scales.
fn prepare(
    model: &Model,
    watch: &Watch,
    times: &[f64],
    horizon: f64,
    settings: &Settings,
) -> Result<(Survey, Ladder), Fault> {
    // With nothing to report after time zero, any step will do.
    let horizon = if horizon > 0.0 { horizon } else { 1.0 };
    let mut survey = Survey::new(model, watch, horizon)?;
    let first_time = times.iter().copied().find(|&time| time > 0.0).unwrap_or(horizon);
    let ladder = Ladder::new(survey.features.clone(), times, (horizon / 12.0).min(first_time / 2.0));
    if settings.scales && settings.step.is_none() {
        // The finest pass is what costs, and the tolerance says roughly how fine it will be.
        let refinement = (0.2 * settings.tolerance.powf(-0.25)).max(2.0);
        survey.choose_scales(ladder.first(&survey) / refinement, settings.tolerance);
    }
    Ok((survey, ladder))
}

fn blame(program: &Program, survey: &Survey, ladder: &Ladder, horizon: f64) -> Vec<String> {
    let mut causes: Vec<String> = general::places(program).into_iter().collect();
    let crowd = survey.crowd();
    if crowd.len() > 2 {
        let names = join_names(crowd.iter().take(12).map(|&id| &program.model.transitions[id].name), "and");
        causes.push(format!(
            "the clocks of {names} run at once, and each multiplies the work: make one exponential, or loosen `--tol`"
        ));
    }
    if let Some((step, dist)) = ladder.features.finest.filter(|finest| horizon / finest.0 > 1e4) {
        causes.push(format!(
            "`{}` needs steps below {}, which is tiny beside the horizon: make it `immediate` or exponential",
            program.dist(dist),
            rough(step, 2)
        ));
    }
    if ladder.grid.misses > 0 {
        causes.push(
            "the fixed delays and range ends have no practical common divisor, which slows convergence: round them"
                .into(),
        );
    }
    causes.extend(general::fast_rate(program, horizon));
    causes
}

impl From<&super::Options> for Settings {
    fn from(options: &super::Options) -> Self {
        Self { tolerance: options.tolerance, step: options.step, scales: options.clock_steps }
    }
}

/// The lowered program, and the steps that its clocks would take.
pub fn describe(
    model: &Model,
    watch: Watch,
    times: Option<Vec<f64>>,
    settings: Settings,
    limit: usize,
) -> Result<String, Fault> {
    let horizon = match times.as_deref() {
        Some([.., last]) => *last,
        _ => Survey::lifetime(model),
    };
    let (survey, ladder) = prepare(model, &watch, &times.unwrap_or_default(), horizon, &settings)?;
    let step = settings.step.unwrap_or_else(|| ladder.first(&survey));
    let frames = survey.frames(model, watch)?;
    let clocks: Vec<_> = frames
        .program
        .clocks
        .iter()
        .zip(&model.transitions)
        .filter_map(|(plan, own)| Some((plan.as_ref()?.scale, &own.name)))
        .collect();
    let mut text = if clocks.is_empty() {
        "no clocks: every delay is exponential, so no grid is needed\n".into()
    } else {
        format!("first step {}\n", short(step))
    };
    for (scale, name) in clocks.into_iter().take(limit) {
        let Some(scale) = scale else {
            text += &format!("  {name}: an age for every step\n");
            continue;
        };
        let ages = survey.scales[usize::from(scale)].0.nodes(step, 1.0).ages;
        let gaps = || ages[1..].windows(2).map(|pair| pair[1] - pair[0]);
        let [narrow, wide, end] =
            [gaps().fold(f64::INFINITY, f64::min), gaps().fold(0.0, f64::max), ages[ages.len() - 1]]
                .map(|age| rough(age, 3));
        text += &format!("  {name}: {} ages up to {end}, in steps of {narrow} to {wide}\n", ages.len());
    }
    Ok(text + "\n" + &crate::lower::print(frames, limit, step)?)
}
