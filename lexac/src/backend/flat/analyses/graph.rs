//! Directed graphs over numbered nodes.

use std::ops::BitOr;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

pub type Node = usize;

#[derive(Default)]
pub struct Graph {
    pub edges: Vec<Vec<Node>>,
}

impl Graph {
    pub fn new(nodes: usize) -> Graph {
        Graph { edges: vec![Vec::new(); nodes] }
    }

    pub fn reversed(&self) -> Graph {
        let mut reversed = Graph::new(self.edges.len());
        self.pairs().for_each(|(from, to)| reversed.edges[to].push(from));
        reversed
    }

    fn pairs(&self) -> impl Iterator<Item = (Node, Node)> {
        self.edges.iter().enumerate().flat_map(|(from, all)| all.iter().map(move |&to| (from, to)))
    }

    /// Adds the marks of each node to all that it leads to.
    pub fn spread<T: Copy + Default + PartialEq + BitOr<Output = T>>(&self, marks: &mut [T]) {
        let mut waiting: Vec<_> =
            (0..marks.len()).filter(|&it| marks[it] != T::default()).collect();
        while let Some(from) = waiting.pop() {
            for &to in &self.edges[from] {
                let joined = marks[to] | marks[from];
                if std::mem::replace(&mut marks[to], joined) != joined {
                    waiting.push(to);
                }
            }
        }
    }

    /// By node: whether it is one of `roots`, or one of them leads to it.
    pub fn reached_from(&self, roots: impl IntoIterator<Item = Node>) -> Vec<bool> {
        let mut is_reached = vec![false; self.edges.len()];
        roots.into_iter().for_each(|root| is_reached[root] = true);
        self.spread(&mut is_reached);
        is_reached
    }

    /// The strongly connected components. Each comes after those that it leads to.
    pub fn components(&self) -> Vec<Vec<Node>> {
        let mut graph = DiGraph::<(), ()>::new();
        self.edges.iter().for_each(|_| _ = graph.add_node(()));
        graph.extend_with_edges(self.pairs().map(|(from, to)| (from as u32, to as u32)));
        let numbers = |nodes: Vec<_>| nodes.into_iter().map(petgraph::graph::NodeIndex::index);
        kosaraju_scc(&graph).into_iter().map(|nodes| numbers(nodes).collect()).collect()
    }

    /// By node: the number of its component, if it is on a cycle.
    pub fn cycles(&self) -> Vec<Option<usize>> {
        let mut cycle_of = vec![None; self.edges.len()];
        for (number, nodes) in self.components().into_iter().enumerate() {
            if nodes.len() > 1 || self.edges[nodes[0]].contains(&nodes[0]) {
                nodes.into_iter().for_each(|node| cycle_of[node] = Some(number));
            }
        }
        cycle_of
    }
}
