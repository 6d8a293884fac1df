"use strict";
// The lesson's data, and what is said at each step. Nothing is computed here: every number comes from adgen.

const { steps, trips, parameters, orders, isVector, ...lesson } = JSON.parse(document.getElementById("lesson").textContent);
const visits = lesson.visits.map(([place, path, extent, value, gradient, hessian, adjoint, slopes, before, sums], order) => (
  { place, step: steps[place], path, extent, value, gradient, hessian, adjoint, slopes, before, sums, order }
));
const keyOf = (place, path) => `${place}|${path.slice(0, steps[place].loops.length)}`;
const byKey = new Map(visits.map((visit) => [keyOf(visit.place, visit.path), visit]));
const visitOf = (place, path) => (place === null ? undefined : byKey.get(keyOf(place, path)));
const tripsOf = (place, path) => trips[keyOf(place, path)];

// Each step's adjoint as it grows: the visits that add to it, in the order of the backward sweep.
for (const visit of visits) visit.additions = [];
for (const visit of [...visits].reverse()) {
  visit.step.sources.forEach((place, k) => {
    if (visit.sums[k]) visitOf(place, visit.path)?.additions.push({ order: visit.order, entries: visit.sums[k] });
  });
}

/** An entry of an adjoint, once the backward sweep has taken the visits from `order` on. */
function adjointSoFar(visit, entry, order) {
  return visit.additions.findLast((one) => one.order >= order && entry in one.entries)?.entries[entry];
}

const escaped = (text) => text.replace(/[&<>"']/g, (letter) => `&#${letter.charCodeAt(0)};`);
const term = (step, mark = "") => `<var>f<sub>${step.number}${mark}</sub></var>`;
const bar = (step) => `<var class="bar">f<sub>${step.number}</sub></var>`;
const equation = (step) => (step.number ? `${term(step)} = ` : "") + step.formula;
const factor = (number) => (number.startsWith("−") ? `(${number})` : number);
const grid = (rows) => `<span class="matrix" style="--columns: ${rows[0].length}">${
  rows.flat().map((cell) => `<span>${cell}</span>`).join("")}</span>`;
const gradientOf = (visit, entry) => grid((visit.gradient[entry] ?? parameters.map(() => "0")).map((cell) => [cell]));
const hessianOf = (visit, entry) => (visit.hessian[entry] ? grid(visit.hessian[entry]) : "0");
const sum = (...parts) => `<div class="sum">${parts.map((part) => `<span><span>${part}</span></span>`).join("")}</div>`;
const say = (text) => `<p>${text}</p>`;
const listed = (items) => new Intl.ListFormat("en").format(items);

/** The operands that carry a derivative, each with its visit. */
function operandsOf(visit) {
  return visit.step.sources
    .map((place, k) => ({ k, step: steps[place], visit: visitOf(place, visit.path), slope: visit.slopes[k] }))
    .filter(({ step, visit }) => step?.isActive && visit);
}

/** The numbers that a step reads, so that its arithmetic can be followed. */
function readBy(visit) {
  const read = [...new Set(visit.step.sources)].map((place) => visitOf(place, visit.path)).filter(Boolean);
  const isShown = read.length && read.every((one) => one.value[""]) && visit.step.kind === "operation";
  return isShown ? sum(`It reads ${listed(read.map((one) => `${term(one.step)} = ${one.value[""]}`))}.`) : "";
}

function slopesOf(visit) {
  const operands = operandsOf(visit).filter(({ slope }) => slope);
  const slopes = operands.map(({ step, slope }) => `∂${term(visit.step)} / ∂${term(step)} = ${slope}`);
  const where = operands.length > new Set(operands.map(({ step }) => step)).size ? ", one for each place" : "";
  return slopes.length ? sum(`There its ${slopes.length > 1 ? "slopes are" : "slope is"} ${listed(slopes)}${where}.`) : "";
}

function whereabouts(visit) {
  return visit.step.loops.map((loop, depth) => {
    const count = tripsOf(loop, visit.path);
    return ` · trip ${(visit.path[depth] + 1).toLocaleString("en")} of ${count.toLocaleString("en")}`;
  }).join("");
}

function ruleOf(step, sweep) {
  const card = document.getElementById(`rule-${step.rule}`);
  if (!card) return "";
  const names = step.sources.flatMap((place, k) => (place === null ? [] : `<var>${"abcde"[k]}</var> = ${term(steps[place])}`));
  const isMixed = step.sources.some((place) => !steps[place]?.isActive);
  const parts = [...card.querySelectorAll(`.definition, .${sweep}`)].map((part) => part.outerHTML).join("");
  const key = step.isEntrywise
    ? `The rule, with ${listed([`<var>r</var> = ${term(step)}`, ...names])}${isMixed ? ". A constant’s terms drop out" : ""}:` : "The rule:";
  return `<div class="${card.className.replace("card", "")}"><p class="aside">${key}</p>${parts}</div>`;
}

function skipped(visit, sweep) {
  const { step, path } = visit;
  const depth = path.length - 1;
  const neighbour = visits[visit.order + (sweep === "forward" ? -1 : 1)];
  if (depth < 0 || neighbour?.step.loops[depth] !== step.loops[depth]) return "";
  const count = Math.abs(neighbour.path[depth] - path[depth]) - 1;
  return count > 0 ? say(`<em>${count.toLocaleString("en")} trips in between were computed, but are not on this page.</em>`) : "";
}

function idleStory({ step }) {
  return say(step.isVaried
    ? "This step depends on the parameters, but no derivative passes through it: it only steers, counts or saves work."
    : "This step does not depend on the parameters. It is a constant, and needs no derivative.");
}

function forwardWords(visit) {
  const { step } = visit;
  switch (step.kind) {
    case "parameter": return visit.extent
      ? "These are the parameters. Each has derivative 1 with respect to itself, and 0 with respect to the others."
      : "A parameter has derivative 1 with respect to itself, and 0 with respect to the others.";
    case "carried": return visit.path.at(-1)
      ? "The trip before hands this value on, with its derivatives."
      : "On the first trip this value comes from before the loop, with its derivatives.";
    case "outcome": return "This is what comes out of the lines above, with its derivatives.";
    case "loop": return `The loop makes ${tripsOf(visit.place, visit.path).toLocaleString("en")} trips. Each takes the same steps, with new numbers.`;
    case "next": return "The trip ends. What it hands on carries its derivatives along, so forward mode need remember nothing else of it. Step on into the next trip, or press <strong>Finish the loop</strong>.";
    case "if": return `The condition is ${["False", "0"].includes(visit.value[""]) ? "false" : "true"} here. The derivatives are those of the branch that is taken.`;
    case "else": return "The condition was false, so this branch is taken.";
    case "gives": return "The branch ends, and hands on its values with their derivatives.";
    case "result": return "The forward sweep is done: the last triple is the function’s own. Next, the backward sweep finds the gradient a second time, from the other end.";
    default: return Object.keys(visit.slopes).length
      ? "The chain rule: its gradient is the sum, over the steps that it reads, of slope times gradient."
      : "The derivatives follow from those of the steps that it reads, by the rule below.";
  }
}

function forwardStory(visit, showsHessians) {
  const subject = visit.step.kind === "result" ? visitOf(visit.step.sources[0], []) : visit;
  const step = subject?.step;
  let html = visit.step.number && !step.isActive ? idleStory(visit) : say(forwardWords(visit));
  if (!step?.number) return html;
  if (subject.extent) html += `<p class="aside">${escaped(subject.extent)}${Object.keys(subject.value).length === 1 ? ", of which one entry is shown" : ""}</p>`;
  const operands = operandsOf(subject).filter(({ slope }) => slope && subject === visit);
  html += readBy(visit) + slopesOf(visit);
  for (const [entry, value] of Object.entries(subject.value)) {
    html += sum(`${term(step)}${entry} = <b>${value}</b>`);
    if (!step.isActive || !orders) continue;
    const terms = operands.map(({ visit, slope }, k) => `${k ? "+" : "="} ${factor(slope)} · ${gradientOf(visit, "")}`);
    html += sum(term(step, "G") + entry, ...terms, `= <b>${gradientOf(subject, entry)}</b>`);
    if (showsHessians) html += sum(term(step, "H") + entry, `= <b>${hessianOf(subject, entry)}</b>`);
  }
  return html + ruleOf(visit.step, "forward");
}

function backwardWords(visit) {
  const { step } = visit;
  switch (step.kind) {
    case "result": return `The backward sweep needs only the values of the forward one, not its derivatives. It starts here: ${
      isVector ? "the sum changes one for one with each entry of the result" : "the result changes one for one with itself"
    }, so the adjoint is 1. All other adjoints start at 0.`;
    case "parameter": return `Every step that reads it has added its share. This adjoint is the derivative of the ${isVector ? "sum" : "result"} with respect to the parameter${visit.extent ? "s: the gradient" : ": an entry of the gradient"}.`;
    case "carried": return `This adjoint is complete. It goes to ${visit.path.at(-1) ? "the trip before, which is swept next" : "where the value came from before the loop"}.`;
    case "outcome": return "This adjoint is complete. It goes into the lines above, to the step that made the value.";
    case "loop": return "All trips are swept. The adjoints of the first trip go to the values that the loop started from.";
    case "next": return "A loop is swept from its last trip to its first. This trip’s values are recalled, and those that it handed on get their adjoints from what came after.";
    case "if": case "else": return "Only the branch that was taken is swept.";
    case "gives": return "The sweep enters the branch that was taken, with the adjoints of what it gave.";
    default: return Object.keys(visit.slopes).length
      ? "The chain rule: each step that it reads gets slope times this adjoint, added to its own."
      : "Its adjoint is complete, and is passed on to the steps that it read, by the rule below.";
  }
}

function backwardStory(visit) {
  const { step } = visit;
  if (step.number && !step.isActive) return idleStory(visit);
  let html = say(backwardWords(visit)) + readBy(visit) + slopesOf(visit);
  if (step.number) {
    for (const entry in visit.value) html += sum(`${bar(step)}${entry} = <b>${visit.adjoint[entry] ?? "0"}</b>`);
  }
  const operands = operandsOf(visit).filter(({ k }) => visit.sums[k]);
  for (const target of new Set(operands.map((operand) => operand.visit))) {
    const own = operands.filter((operand) => operand.visit === target);
    const before = own[0].slope && (visit.before[own[0].k] ?? "0");
    const terms = before ? [`← ${before}`, ...own.map(({ slope }) => `+ ${factor(slope)} · ${factor(visit.adjoint[""] ?? "0")}`)] : [];
    for (const [entry, total] of Object.entries(visit.sums[own[0].k])) {
      html += sum(bar(target.step) + entry, ...terms, `${before ? "=" : "is now"} <b>${total}</b>`);
    }
  }
  return html + ruleOf(step, "backward");
}

function storyOf(visit, sweep, showsHessians) {
  const line = visit.step.tie && document.querySelector(`#source [data-tie="${visit.step.tie}"]`);
  const quote = line ? `line ${line.firstChild.textContent}: <code>${escaped(line.lastChild.textContent.trim())}</code>` : "";
  const name = visit.step.name ? ` <span class="name">${escaped(visit.step.name)}</span>` : "";
  return `<p class="where">${sweep === "forward" ? "Forward" : "Backward"} sweep${whereabouts(visit)}</p>
    <h3 class="formula">${equation(visit.step)}${name}</h3><div class="quote">${quote}</div>${skipped(visit, sweep)}
    ${sweep === "forward" ? forwardStory(visit, showsHessians) : backwardStory(visit)}`;
}

function overviewStory() {
  const names = listed(parameters.map((name) => `<code>${escaped(name)}</code>`));
  return `<p class="where">Both sweeps, finished</p><h3>Where do these numbers come from?</h3>`
    + say("Press <strong>Next</strong>, or the <kbd>→</kbd> key, to empty the table and watch it fill: forward from the top, then backward from the bottom. Or choose any step.")
    + (orders ? say(`Each gradient has ${parameters.length > 1 ? "a row for each of" : "one row, for"} ${names}.`) : "")
    + (orders && !isVector ? say(`Compare the <span class="forward">gradient of the last step</span> with the <span class="backward">adjoints of the parameters</span>. They are the same numbers, found in opposite directions.`) : "")
    + (steps.some((step) => step.kind === "loop") ? say("The table shows one trip of a loop at a time. Choose the trip in the loop’s row.") : "");
}
