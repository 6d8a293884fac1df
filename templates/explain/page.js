// The page's state, and its controls. Time 0 shows everything; then come the visits forward, and then backward.

const byId = (id) => document.getElementById(id);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const END = 2 * visits.length;
const state = { time: 0, tripOf: new Map() };

const sweepNow = () => (!state.time ? "overview" : state.time <= visits.length ? "forward" : "backward");
const visitAt = (time) => visits[time > visits.length ? END - time : time - 1];
const visitNow = () => visitAt(state.time);
const timeOf = (visit, sweep) => (sweep === "backward" ? END - visit.order : visit.order + 1);
const showsHessians = () => orders > 1 && byId("hessians").checked;

/** Scroll a box, but never the page. */
function reveal(item, box) {
  if (!item) return;
  const inner = item.getBoundingClientRect();
  const outer = box.getBoundingClientRect();
  if (inner.top < outer.top + 40 || inner.bottom > outer.bottom) box.scrollTop += inner.top - outer.top - outer.height / 3;
  if (box.id === "graph" && (inner.left < outer.left || inner.right > outer.right)) {
    box.scrollLeft += inner.left - outer.left - outer.width / 2;
  }
}

function light(tie, chosen) {
  const keys = tie.split(" ").filter(Boolean);
  for (const pane of all(".lines")) {
    for (const line of all(".line", pane)) {
      line.setAttribute("aria-selected", line.dataset.tie.split(" ").some((key) => keys.includes(key)));
      line.classList.toggle("here", line === chosen);
    }
    const lit = all('[aria-selected="true"]', pane);
    // In generated code, the last of them are the derivatives.
    reveal(pane.contains(chosen) ? chosen : pane.matches(".generated") ? lit.at(-1) : lit[0], pane);
    if (pane.contains(chosen)) pane.setAttribute("aria-activedescendant", chosen.id);
    else pane.removeAttribute("aria-activedescendant");
  }
}

function keptTrips(loop, path) {
  const first = steps.findIndex((step) => step.loops.at(-1) === loop && step.kind === "next");
  return visits.filter((one) => one.place === first && path.every((trip, k) => trip === one.path[k])).map((one) => one.path.at(-1));
}

/** The trip that the table shows of each of these loops. */
function pathShown(loops) {
  const path = [];
  for (const loop of loops) {
    const wished = state.tripOf.get(loop) ?? 0;
    path.push(Math.max(0, wished < (tripsOf(loop, path) ?? 0) ? wished : 0));
  }
  return path;
}

function tripChooser(visit) {
  const count = tripsOf(visit.place, visit.path);
  const shown = pathShown([...visit.step.loops, visit.place]).at(-1);
  const options = keptTrips(visit.place, visit.path).map((trip) => (
    `<option value="${trip}"${trip === shown ? " selected" : ""}>${(trip + 1).toLocaleString("en")}</option>`
  ));
  return count ? `<label>trip <select data-loop="${visit.place}">${options.join("")}</select> of ${count.toLocaleString("en")}</label>` : "<label>no trips</label>";
}

function adjointCell(visit, entry) {
  const now = visitNow();
  if (!visit.step.isActive || sweepNow() === "forward") return "<td></td>";
  if (!now || visit.order >= now.order) return `<td class="backward">${visit.adjoint[entry] ?? "0"}</td>`;
  const soFar = adjointSoFar(visit, entry, now.order);
  return soFar ? `<td class="backward partial">${soFar}</td>` : "<td></td>";
}

function rowsOf(step, place) {
  const visit = visitOf(place, pathShown(step.loops));
  const classes = `${visit && visit === visitNow() ? "here" : ""} ${!visit || (step.number && !step.isActive) ? "idle" : ""}`;
  const row = (cells, more = "") => `<tr class="${classes} ${more}" data-step="${place}">${cells}</tr>`;
  const name = step.name ? `<span class="name">${escaped(step.name)}</span>` : "";
  const extent = visit?.extent && Object.keys(visit.value).length === 1 ? `<span class="name">(${visit.extent})</span>` : "";
  const formula = `<div class="formula" style="--depth: ${step.depth}">${equation(step)}${name}${extent}</div>`;
  const head = `<td class="words">${formula}</td>`;
  const rest = (text) => row(`${head}<td class="aside" colspan="${2 + (orders > 0) + showsHessians()}">${text}</td>`);
  if (!step.number) {
    const chooser = visit && step.kind === "loop" ? tripChooser(visit) : "";
    return row(`<td class="words" colspan="${3 + (orders > 0) + showsHessians()}">${chooser}${formula}</td>`);
  }
  if (!visit) return rest("not reached");
  const isKnown = sweepNow() !== "forward" || visit.order <= visitNow().order;
  if (!Object.keys(visit.value).length) return rest(isKnown ? escaped(visit.extent) : "");
  // What is not known yet keeps its room, so that the table holds still.
  const cell = (html, kind = "") => `<td class="${kind}"${isKnown ? "" : ' style="visibility: hidden"'}>${html}</td>`;
  return Object.entries(visit.value).map(([entry, value], k) => row([
    k ? "<td></td>" : head,
    cell(`<span class="aside">${entry}</span> ${value}`),
    orders ? cell(step.isActive ? gradientOf(visit, entry) : "", "forward") : "",
    showsHessians() ? cell(step.isActive ? hessianOf(visit, entry) : "", "forward") : "",
    adjointCell(visit, entry),
  ].join(""), k ? "more" : "")).join("");
}

function drawTable() {
  const box = byId("numbers");
  const focused = box.contains(document.activeElement) && document.activeElement.dataset.loop;
  box.innerHTML = `<table><thead><tr><th class="words">step</th><th>value <var>f</var></th>
    ${orders ? '<th class="forward">gradient <var>f<sub>G</sub></var></th>' : ""}
    ${showsHessians() ? '<th class="forward">Hessian <var>f<sub>H</sub></var></th>' : ""}
    <th class="backward">adjoint <var class="bar">f</var></th></tr></thead><tbody>${steps.map(rowsOf).join("")}</tbody></table>`;
  if (focused) box.querySelector(`[data-loop="${focused}"]`)?.focus({ preventScroll: true });
  else reveal(box.querySelector("tr.here"), box);
}

function drawGraph(visit) {
  const place = String(visit?.place);
  const read = new Set();
  for (const edge of all(".edge")) {
    const isUsed = visit?.step.kind !== "carried" || edge.matches(".returns") === visit.path.at(-1) > 0;
    if (edge.classList.toggle("here", edge.dataset.to === place && isUsed)) read.add(edge.dataset.from);
  }
  for (const node of all(".node")) {
    node.classList.toggle("read", read.has(node.dataset.step));
    if (node.classList.toggle("here", node.dataset.step === place)) reveal(node, byId("graph"));
  }
}

function showCode(index) {
  byId("mode").selectedIndex = index;
  all(".generated").forEach((pane, k) => { pane.hidden = k !== index; });
}

function go(time) {
  const before = sweepNow();
  state.time = Math.max(0, Math.min(END, time));
  const [visit, sweep] = [visitNow(), sweepNow()];
  visit?.step.loops.forEach((loop, depth) => state.tripOf.set(loop, visit.path[depth]));
  document.body.dataset.sweep = sweep;
  byId("time").value = state.time;
  byId("time").setAttribute("aria-valuetext", visit ? `${sweep} sweep, ${visit.order + 1} of ${visits.length}` : "all at once");
  for (const id of ["overview", "forward", "backward"]) byId(id).setAttribute("aria-pressed", id === sweep);
  byId("previous").setAttribute("aria-disabled", !state.time);
  byId("next").setAttribute("aria-disabled", state.time === END);
  byId("leave")?.setAttribute("aria-disabled", !visit?.path.length);
  byId("story").innerHTML = visit ? storyOf(visit, sweep, showsHessians()) : overviewStory();
  if (visit && sweep !== before) showCode(sweep === "backward" ? 0 : 1);
  drawTable();
  drawGraph(visit);
  light(visit?.step.tie ?? "", visit ? byId("tape").children[visit.place] : null);
}

/** Go to a step, on the trip that is shown or else on the first that reaches it. */
function goToStep(place) {
  const visit = visitOf(place, pathShown(steps[place].loops)) ?? visits.find((one) => one.place === place);
  if (visit) go(timeOf(visit, sweepNow()));
}

function chooseTrip(loop, trip) {
  state.tripOf.set(loop, trip);
  for (const inner of state.tripOf.keys()) if (steps[inner].loops.includes(loop)) state.tripOf.delete(inner);
  if (!state.time) return go(0);
  const path = pathShown([...steps[loop].loops, loop]);
  const own = visits.filter((one) => one.step.loops.includes(loop) && path.every((trip, k) => trip === one.path[k]));
  go(timeOf(own.find((one) => one.place === visitNow().place) ?? own.at(sweepNow() === "forward" ? 0 : -1), sweepNow()));
}

/** Take all the remaining trips of the innermost loop at once. */
function finishLoop() {
  const loop = visitNow()?.step.loops.at(-1);
  let time = state.time;
  while (visitAt(time)?.step.loops.includes(loop)) time += 1;
  go(time);
}

function chooseLine(line) {
  if (line) light(line.dataset.tie, line);
}

function moveInPane(pane, by) {
  const lines = all('.line:not([data-tie=""])', pane);
  const at = lines.findIndex((line) => line.matches(".here"));
  chooseLine(at < 0 ? lines.find((line) => line.ariaSelected === "true") ?? lines[0] : lines[at + by]);
}

function onKey(event) {
  const { key, target } = event;
  if (event.altKey || event.ctrlKey || event.metaKey || (target.matches("select, #time") && key !== "Escape")) return;
  const [across, down] = [{ ArrowRight: 1, ArrowLeft: -1 }[key], { ArrowDown: 1, ArrowUp: -1 }[key]];
  const scrollsSideways = target.matches(".rule > div, .scrolls:not(#numbers, #graph)");
  if (key === "Escape") go(0);
  else if (across && !scrollsSideways) go(state.time + across);
  else if (down && target.matches(".lines")) moveInPane(target, down);
  else if (down && target.matches("#numbers")) go(state.time + (sweepNow() === "backward" ? -down : down));
  else return;
  event.preventDefault();
}

function onClick({ target }) {
  if (target.closest(".line")) chooseLine(target.closest(".line"));
  else if (target.closest("[data-step]") && !target.closest("label")) goToStep(Number(target.closest("[data-step]").dataset.step));
}

function switchTheme() {
  const root = document.documentElement;
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = isDark ? "light" : "dark";
}

all(".line").forEach((line, k) => { line.id = `line-${k}`; });
byId("time").max = END;
byId("hessians").checked = parameters.length <= 3;
byId("hessians-label").hidden = orders < 2;
byId("overview").onclick = () => go(0);
byId("forward").onclick = () => go(1);
byId("backward").onclick = () => go(visits.length + 1);
byId("previous").onclick = () => go(state.time - 1);
byId("next").onclick = () => go(state.time + 1);
byId("leave")?.addEventListener("click", finishLoop);
byId("time").oninput = (event) => go(Number(event.target.value));
byId("hessians").onchange = () => go(state.time);
byId("theme").onclick = switchTheme;
byId("mode").onchange = (event) => {
  showCode(event.target.selectedIndex);
  reveal(all('.generated:not([hidden]) [aria-selected="true"]').at(-1), all(".generated")[event.target.selectedIndex]);
};
byId("numbers").onchange = ({ target }) => chooseTrip(Number(target.dataset.loop), Number(target.value));
document.addEventListener("keydown", onKey);
document.addEventListener("click", onClick);
showCode(0);
go(0);
