// The filter and the tooltips. The page is whole without them, and they only ever set text.
'use strict';
const FOLDED_ROWS = 12;
const filter = document.getElementById('filter');
const laneRows = [...document.querySelectorAll('#timeline tbody tr:not(.total)')];

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Its words without its figures. An incident has the names of all the lanes that it touched.
function wordsOf(row) {
  const cells = [...row.querySelectorAll('td:not(.n, .lanes)')];
  const lanes = row.querySelector('.lanes')?.dataset.lanes.match(/\d+/g) ?? [];
  return cells.concat(lanes.map(lane => laneRows[lane].cells[0]))
    .map(cell => cell.textContent).join(' ').toLowerCase();
}

function manage(section) {
  const rows = [...section.querySelectorAll('tbody tr:not(.total)')];
  const words = rows.map(wordsOf);
  const table = section.querySelector('.scroll');
  const more = add(section, 'button');
  const nothing = add(section, 'p', {className: 'empty', textContent: 'Nothing here matches.'});
  table.after(more, nothing);
  let limit = FOLDED_ROWS;

  function show() {
    const wanted = filter.value.toLowerCase().split(/\s+/);
    let found = 0;
    rows.forEach((row, i) => {
      row.hidden = !wanted.every(word => words[i].includes(word)) || ++found > limit;
    });
    more.hidden = found <= limit;
    more.textContent = `Show all ${found}`;
    nothing.hidden = found > 0 || rows.length === 0;
  }

  more.addEventListener('click', () => {
    limit = Infinity;
    show();
  });
  filter.addEventListener('input', show);
  show();
}

// In the report's time zone, which need not be the reader's.
function describeSlice(lane, x) {
  const {since, until, offsets} = document.querySelector('#timeline thead').dataset;
  const counts = lane.dataset.down.split(',').slice(0, -1);
  const box = lane.getBoundingClientRect();
  const slice = Math.max(0, Math.min(counts.length - 1,
                                     Math.floor((x - box.left) / box.width * counts.length)));
  const time = at => new Date(+since + (until - since) * at / counts.length +
                              offsets.split(',')[slice] * 60000).toISOString();
  const count = +counts[slice];
  return `${time(slice).slice(0, 19).replace('T', ' ')} to ${time(slice + 1).slice(11, 19)}: ` +
    `${count.toLocaleString('en')} ${count === 1 ? 'path' : 'paths'} down`;
}

const tip = add(document.body, 'div', {id: 'tip', hidden: true});
document.addEventListener('pointermove', event => {
  const lane = event.target.closest?.('svg');
  tip.hidden = !lane;
  if (lane) {
    tip.textContent = describeSlice(lane, event.clientX);
    tip.style.left = `${event.clientX}px`;
    tip.style.top = `${lane.getBoundingClientRect().top}px`;
  }
});
document.querySelectorAll('section').forEach(manage);
filter.hidden = false;
