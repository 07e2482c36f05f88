// People in hazards. One that holds for a single year is shown for that year, whichever is chosen.
const hazard = () => data.hazards[get("hazard").selectedIndex];
const level = () => get("level").selectedIndex;
const hazardYear = () => (hazard().years.includes(year()) ? year() : hazard().years[0]);
const hazardStep = () => get("scenario").selectedIndex * hazard().years.length + hazard().years.indexOf(hazardYear());

function drawExposure() {
  const own = hazard(), grid = hazardStep(), when = hazardYear();
  const before = own.base[level()], after = own.people[grid][level()], alike = own.from_growth[grid][level()];
  cards("exposure-figures", [
    [about(before), `people in it in ${data.base_year}`],
    [about(after), `people in it in ${when}`],
    [signed(after - before), `change, or ${percent(growth(before, after))}`],
    [share(after, own.everyone[grid]), `of everyone in ${when}`],
  ]);
  get("rise").textContent =
    `Had every cell grown like its zone, the change would be ${signed(alike)}. ` +
    `Where the growth goes within the zones makes up the other ${signed(after - before - alike)}.`;
  const ages = Object.entries(own.ages ?? {}).map(([name, people]) => `${about(people[grid][level()])} are ${name}`);
  get("exposure-ages").textContent = ages.length ? `If they are like the rest of their zones in ${when}, then ${ages.join("; ")}.` : "";
  const unknown = own.unknown[grid];
  get("unknown").textContent =
    unknown < 0.5 ? "" : `In ${when}, ${about(unknown)} people (${share(unknown, own.everyone[grid])}) live where it has no data. They are not counted here, and are not known to be safe.`;
}

function exposureTable(kind, heading, file) {
  const rows = () => [...hazard()[kind].names.keys()].filter((k) => hazard()[kind].levels[k] === level());
  return table(`exposure-${kind}`, file, rows, () => {
    const places = hazard()[kind], people = places.people[hazardStep()], everyone = places.everyone[hazardStep()];
    return [
      ...growthColumns(heading, places, hazardStep(), hazardYear()),
      { heading: "Share of its people", value: (k) => people[k] / (everyone[k] || 1), text: (k) => share(people[k], everyone[k]) },
    ];
  });
}

function listLevels() {
  get("level").replaceChildren();
  hazard().names.forEach((name) => add(get("level"), "option", name));
  get("level").parentNode.hidden = hazard().names.length === 1 && hazard().names[0] === "all";
  get("by-level").hidden = hazard().names.length === 1;
}

if (data.hazards.length) {
  data.hazards.forEach(({ title }) => add(get("hazard"), "option", title));
  const pick = (k) => {
    get("level").selectedIndex = k;
    get("level").onchange();
  };
  const levelColumns = () => growthColumns("Level", hazard(), hazardStep(), hazardYear());
  const own = [
    drawExposure,
    table("exposure-levels", "exposure.csv", () => [...hazard().names.keys()], levelColumns, { pick }),
    exposureTable("zones", "Zone", "exposure.csv"),
    ...(hazard().areas ? [exposureTable("areas", "Area", "exposure_areas.csv")] : []),
    exposureTable("settlements", "Settlement", "exposure_settlements.csv"),
  ];
  listLevels();
  get("level").onchange = () => own.forEach((draw) => draw());
  get("hazard").onchange = () => {
    listLevels();
    get("level").onchange();
  };
  get("on-map").onclick = () => {
    get("view").value = `${hazard().labelled ? "hazard" : "exposed"}-${get("hazard").selectedIndex}`;
    drawMap();
    get("maps").scrollIntoView({ behavior: "smooth" });
  };
  parts.push(...own);
}
