// Sphinx's own weights, but for a flag or a name in the reference, which outranks a page's title.
var Scorer = {
  objNameMatch: 20,
  objPartialMatch: 12,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
