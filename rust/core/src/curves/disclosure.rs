//! Which counts of a risk table to withhold, so that no small one follows from the rest.
//!
//! A group's table is a flow of people through a network. Time is cut into *slots*: the stretch
//! before each of the table's times, and that time itself. *Lanes* run along the slots: one of those
//! followed, one for each status of those who have left, and one of those yet to enter. The table
//! shows some of the lanes' edges. Any other flow with the same values on those edges is a cohort
//! that a reader cannot rule out, and differs from the true one by cycles of the other edges.
//!
//! So for each edge that carries few people, cycles are sought that raise it to the threshold,
//! through as few shown edges as possible, and those are withheld. No set of people that is smaller
//! than the threshold then has a known size, as that would bound each of its edges.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::risk_table;
use crate::data::Cohort;
use crate::error::require;
use crate::lists::{Collects, Grows, filled, joined, refuse, with_room, zeroed, zeros};
use crate::{Result, Runtime, parallel};

const FOLLOWED: usize = 0;
const CENSORED: usize = 1;
/// Cycles are first sought within so many slots of their edge.
const NEAR: usize = 32;

/// By query, as in [`risk_table`], and then by its columns: whether to withhold that count.
///
/// The cohort's weights must be counts. A reader is taken to know each group's size, which slots and
/// causes have nobody at all, and when nobody is censored or followed.
pub fn withheld(
    runtime: &Runtime,
    cohort: &Cohort,
    groups: &[u32],
    keys: &[u32],
    threshold: f64,
) -> Result<Vec<bool>> {
    require(groups.len() == keys.len() && threshold >= 1.0, "each query needs a group and a key")?;
    let asked = groups.iter().copied().zip(keys.iter().copied());
    let mut places = asked.clone().collect_vec();
    places.sort_unstable();
    places.dedup();
    // Each place is read just before its time, at it, and when everyone has left.
    let end = 2 * cohort.n_times as u32;
    let owners = places.iter().flat_map(|place| [place.0; 3]).collect_vec();
    let moments = places.iter().flat_map(|place| [place.1 & !1, place.1, end]).collect_vec();
    let table = risk_table(cohort, &owners, &moments)?;
    let width = table.width;
    require(table.values.iter().all(|count| count.fract() == 0.0), "the weights must be counts")?;

    let mut rest = &table.values[..];
    let by_group = places
        .chunk_by(|left, right| left.0 == right.0)
        .map(|group| rest.split_off(..3 * width * group.len()).expect("three rows for each place"));
    let found = joined(&parallel::try_map(by_group, |counts| {
        let mut network = Network::new(counts, width, threshold);
        network.protect(runtime)?;
        Ok((0..counts.len() / 3).map(|at| network.hides(at / width, at % width)).collect_vec())
    })?);
    let mut result = with_room(keys.len() * width);
    for place in asked {
        result.add_slice(&found[places.partition_point(|&own| own < place) * width..][..width]);
    }
    Ok(result)
}

/// Node `slot * n_lanes + lane` owns two edges: `2 * node` goes on along its lane, or from the last
/// slot to the sink, and `2 * node + 1` joins it to the slot's node of those followed.
struct Network {
    n_lanes: usize,
    n_slots: usize,
    threshold: f64,
    flow: Vec<f64>,
    /// Whether a reader must allow for people on an edge.
    possible: Vec<bool>,
    /// Whether the table gives an edge's flow.
    shown: Vec<bool>,
    /// By node, during a search: the cost of reaching it, and the edge that did.
    reached: Vec<(u64, usize)>,
}

impl Network {
    fn new(counts: &[f64], width: usize, threshold: f64) -> Self {
        let n_lanes = width + 1;
        let waiting = width;
        let n_slots = 2 * counts.len() / (3 * width);
        let last = &counts[counts.len() - 2 * width..];
        let mut flow = zeros(2 * n_slots * n_lanes);
        let mut possible = zeroed(flow.len());
        let mut shown = zeroed(flow.len());
        let mut outside: f64 = last[width + 1..].iter().sum();
        let mut followed = 0.0;
        let nobody = zeros(width);
        let mut gone = &nobody[..];
        for slot in 0..n_slots {
            let place = &counts[3 * width * (slot / 2)..];
            let now = &place[width * (slot % 2)..][..width];
            let leaving: f64 = (1..width).map(|lane| now[lane] - gone[lane]).sum();
            let staying = if slot % 2 == 0 { place[width] } else { followed - leaving };
            let entering = staying + leaving - followed;
            outside -= entering;
            for lane in 0..n_lanes {
                let edge = 2 * (slot * n_lanes + lane);
                possible[edge] = true;
                if lane == FOLLOWED {
                    flow[edge] = staying;
                    possible[edge] = staying > 0.0;
                    shown[edge] = slot % 2 == 0;
                } else if lane == waiting {
                    flow[edge] = outside;
                    flow[edge + 1] = entering;
                    possible[edge + 1] = entering > 0.0 && (slot > 0 || outside > 0.0);
                    possible[edge] = outside > 0.0;
                } else {
                    flow[edge] = now[lane];
                    flow[edge + 1] = now[lane] - gone[lane];
                    let occurs = if lane == CENSORED { flow[edge + 1] } else { last[lane] };
                    possible[edge + 1] = leaving > 0.0 && occurs > 0.0;
                    shown[edge] = slot % 2 == 1;
                }
                shown[edge] &= flow[edge] >= threshold;
            }
            followed = staying;
            gone = now;
        }
        let reached = filled((u64::MAX, 0), n_slots * n_lanes + 1);
        Self { n_lanes, n_slots, threshold, flow, possible, shown, reached }
    }

    fn hides(&self, time: usize, lane: usize) -> bool {
        let slot = 2 * time + usize::from(lane != FOLLOWED);
        !self.shown[2 * (slot * self.n_lanes + lane)]
    }

    fn sink(&self) -> usize {
        self.n_slots * self.n_lanes
    }

    /// The nodes that an edge leaves and enters.
    fn ends(&self, edge: usize) -> (usize, usize) {
        let node = edge / 2;
        let followed = node - node % self.n_lanes;
        if edge.is_multiple_of(2) {
            (node, (node + self.n_lanes).min(self.sink()))
        } else if node == followed + self.n_lanes - 1 {
            (node, followed)
        } else {
            (followed, node)
        }
    }

    /// The edges that enter or leave a node.
    fn edges_at(&self, node: usize) -> impl Iterator<Item = usize> + use<> {
        let lanes = self.n_lanes;
        let is_sink = node == self.sink();
        let before = node.saturating_sub(lanes);
        let arriving = before..if is_sink { node } else { before + usize::from(node >= lanes) };
        let own = node..node + usize::from(!is_sink);
        let across = if node.is_multiple_of(lanes) && !is_sink {
            node + 1..node + lanes
        } else {
            own.clone()
        };
        arriving.chain(own).map(|node| 2 * node).chain(across.map(|node| 2 * node + 1))
    }

    /// Readers miss the censored least, and those at risk most. Among equals, the shorter way wins.
    fn cost(&self, edge: usize) -> u64 {
        let loss = match edge / 2 % self.n_lanes {
            _ if !self.shown[edge] => 0,
            CENSORED => 2,
            FOLLOWED => 4,
            _ => 3,
        };
        (loss << 32) + 1
    }

    fn protect(&mut self, runtime: &Runtime) -> Result<()> {
        let is_small = |&edge: &usize| self.flow[edge] > 0.0 && self.flow[edge] < self.threshold;
        let small =
            (0..self.flow.len()).filter(|&edge| self.possible[edge]).filter(is_small).collect_vec();
        let large = (0..self.flow.len()).filter(|&edge| self.shown[edge]).collect_vec();
        let mut raised = Vec::new();
        for edge in small {
            runtime.checkpoint()?;
            // In a group of fewer people than the threshold, nothing is shown or can be raised.
            if self.raise(edge, true) {
                raised.add(edge);
            }
        }
        // Counts that were withheld later may have made an earlier one needless.
        if self.n_slots <= 2 * NEAR {
            for edge in large {
                runtime.checkpoint()?;
                if !self.shown[edge] {
                    self.shown[edge] = true;
                    self.shown[edge] = raised.iter().all(|&own| self.raise(own, false));
                }
            }
        }
        Ok(())
    }

    /// Whether an edge can carry the threshold, if need be by withholding more. Flows stay as they are.
    fn raise(&mut self, edge: usize, may_withhold: bool) -> bool {
        let slot = edge / 2 / self.n_lanes;
        let mut needed = self.threshold - self.flow[edge];
        let mut reach = if self.n_slots <= 2 * NEAR { self.n_slots } else { NEAR };
        let mut changes = Vec::new();
        while needed > 0.0 {
            let slots = slot.saturating_sub(reach)..self.n_slots.min(slot + reach);
            let Some(path) = self.way_back(edge, &slots, may_withhold) else {
                if slots.len() == self.n_slots {
                    break;
                }
                reach *= 2;
                continue;
            };
            let against = path.iter().filter(|step| step.1 < 0.0);
            let amount = against.map(|step| self.flow[step.0]).fold(needed, f64::min);
            for (step, direction) in path {
                changes.add((step, self.flow[step]));
                self.flow[step] += direction * amount;
                self.shown[step] = false;
            }
            needed -= amount;
        }
        changes.into_iter().rev().for_each(|(step, flow)| self.flow[step] = flow);
        needed <= 0.0
    }

    /// The cheapest path that closes a cycle with `edge`: its edges, with 1 or -1 for their direction.
    fn way_back(
        &mut self,
        edge: usize,
        slots: &Range<usize>,
        may_withhold: bool,
    ) -> Option<Vec<(usize, f64)>> {
        let (goal, start) = self.ends(edge);
        let mut queue = BinaryHeap::from([Reverse((0, start))]);
        let mut visited = filled(start, 1);
        self.reached[start].0 = 0;
        while let Some(Reverse((cost, node))) = queue.pop().filter(|top| top.0.1 != goal) {
            for step in self.edges_at(node).filter(|&step| step != edge) {
                let (from, to) = self.ends(step);
                let next = if from == node { to } else { from };
                let open = self.possible[step]
                    && slots.contains(&(step / 2 / self.n_lanes))
                    && (from == node || self.flow[step] > 0.0)
                    && (may_withhold || !self.shown[step]);
                if open && cost + self.cost(step) < self.reached[next].0 {
                    self.reached[next] = (cost + self.cost(step), step);
                    visited.add(next);
                    queue.try_reserve(1).unwrap_or_else(|_| refuse::<[u64; 2]>(queue.len()));
                    queue.push(Reverse((self.reached[next].0, next)));
                }
            }
        }
        let path = (self.reached[goal].0 < u64::MAX).then(|| {
            let mut path = Vec::new();
            let mut node = goal;
            while node != start {
                let step = self.reached[node].1;
                let (from, to) = self.ends(step);
                path.add((step, if to == node { 1.0 } else { -1.0 }));
                node = if to == node { from } else { to };
            }
            path
        });
        visited.into_iter().for_each(|node| self.reached[node].0 = u64::MAX);
        path
    }
}
