// This is the page's style sheet. Every state is shown in words as well as by its colour.

export const STYLE = `
:root {
  --page: #f5f6f8; --card: #fff; --ink: #1b2330; --quiet: #5d6878; --rule: #dde1e7;
  --good: #15793f; --warn: #935a00; --bad: #bf1f2e; --first: #1f62c9; --second: #8a45c4;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #10141a; --card: #1a2029; --ink: #e5e9ef; --quiet: #9aa6b6; --rule: #2d3643;
    --good: #55c987; --warn: #edb44a; --bad: #ff7b84; --first: #6faaff; --second: #c795f5;
  }
}
* { box-sizing: border-box; }
body {
  margin: 0 auto; padding: 16px; max-width: 1280px; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere;
}
header { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 12px; margin-bottom: 12px; }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0 0 6px; font-size: 14px; }
h2 .quiet { margin-left: 6px; font-weight: 400; }
h3, p, dl, dd, figure, ul { margin: 0; padding: 0; }
code { font: 12.5px/1.6 ui-monospace, Menlo, Consolas, monospace; unicode-bidi: isolate; }
main, .pair { display: grid; gap: 16px; grid-template-columns: minmax(0, 1fr); }
@media (min-width: 800px) { .pair { grid-template-columns: repeat(2, minmax(0, 1fr)); } }
body.is-stale main > :not(#summary) { opacity: 0.45; }
body.is-stale main { --good: var(--quiet); }
.is-paused { position: relative; outline: 2px dashed var(--warn); border-radius: 8px; }
.is-paused::after {
  content: 'Paused while text is selected'; position: absolute; top: -11px; right: 12px; padding: 0 8px;
  border-radius: 4px; background: var(--warn); color: var(--card); font-size: 12px; font-weight: 600;
}
.quiet { color: var(--quiet); }
.good { --state: var(--good); } .warn { --state: var(--warn); } .bad { --state: var(--bad); }
.first { --state: var(--first); } .second { --state: var(--second); } .faint { --state: var(--quiet); }
.state { color: var(--state); font-weight: 600; }
.card { padding: 10px 12px; border: 1px solid var(--rule); border-radius: 8px; background: var(--card); }

#summary { display: grid; gap: 6px; }
#summary p, .shard.warn, .shard.bad { background: color-mix(in srgb, var(--state) 9%, var(--card)); }
#summary p { padding: 10px 12px; border-left: 4px solid var(--state); border-radius: 4px; font-size: 15px; }
#figures { display: grid; gap: 8px; grid-template-columns: repeat(auto-fit, minmax(104px, 1fr)); }
#figures dt { color: var(--quiet); font-size: 12px; white-space: nowrap; }
#figures .card { padding-right: 4px; }
#figures dd { font-size: clamp(16px, 4vw, 20px); white-space: nowrap; font-weight: 600; }
progress { display: block; width: 100%; margin-top: 6px; accent-color: var(--first); }

#shards { display: grid; gap: 8px; grid-template-columns: repeat(auto-fit, minmax(min(290px, 100%), 1fr)); }
.shard { border-top: 3px solid var(--state); }
.shard h3 { display: flex; justify-content: space-between; gap: 8px; font-size: 15px; }
.shard h3 .state { flex: none; font-size: 13px; }
.shard ul { margin: 4px 0; list-style: none; }
.node { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 6px; }
.node::before { content: ''; width: 9px; height: 9px; border: 2px solid var(--state); border-radius: 50%; }
.node.master::before { background: var(--state); }
.node.replica { margin-left: 4px; padding-left: 10px; border-left: 1px solid var(--rule); }
.node > :last-child { margin-left: auto; font-size: 12.5px; }
#shards.is-dense { grid-template-columns: repeat(auto-fill, minmax(146px, 1fr)); gap: 6px; grid-auto-flow: dense; }
.is-dense .shard { padding: 4px 8px; font-size: 12px; }
.is-dense .shard:not(.good) { grid-column: span 2; grid-row: span 2; }
.is-dense .good h3 { font-size: 13px; }
.is-dense .shard.good :is(h3 .state, code, .p99, .pins) { display: none; }
.is-dense .shard.good ul { margin: 0; }

svg { display: block; width: 100%; height: 160px; }
svg text { fill: var(--quiet); font-size: 11px; }
svg line { stroke: var(--rule); }
svg path { fill: none; stroke: var(--state); stroke-width: 1.75; stroke-linejoin: round; stroke-linecap: round; }
svg path.dots { stroke-width: 5; }
svg rect { fill: var(--warn); opacity: 0.2; }
figcaption { display: flex; flex-wrap: wrap; gap: 0 14px; font-size: 12.5px; }
figcaption span::before {
  content: ''; display: inline-block; width: 12px; margin-right: 5px; border-top: 3px solid var(--state); vertical-align: middle;
}

.row { display: grid; gap: 0 12px; padding: 4px 0; align-items: baseline; }
.row + .row { border-top: 1px solid var(--rule); }
.key { grid-template-columns: minmax(0, 1fr) auto 72px; }
.key > .quiet { max-width: 200px; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.key > :last-child { text-align: right; }
@media (max-width: 1000px) {
  .key { grid-template-columns: minmax(0, 1fr) 72px; }
  .key > .quiet { grid-area: 2 / 1; max-width: none; font-size: 12px; }
}
.event { grid-template-columns: 64px minmax(0, 1fr); }
.event > :last-child { grid-column: 2; }
@media (min-width: 800px) {
  .event { grid-template-columns: 64px minmax(0, 3fr) minmax(0, 2fr); }
  .event > :last-child { grid-column: 3; }
}
@media (min-width: 800px) {
  .refusal { grid-template-columns: minmax(0, 2fr) minmax(0, 3fr) 200px; }
  .refusal > :last-child { text-align: right; }
}
.slow { grid-template-columns: 64px minmax(0, 1fr); }
.slow > :not(time) { grid-column: 2; }
.slow p + p { font-size: 12.5px; }
@media (min-width: 800px) {
  .slow { grid-template-columns: 64px minmax(0, 3fr) minmax(0, 2fr); }
  .slow > :last-child { grid-column: 3; }
}
.wait { height: 4px; min-width: 2px; border-radius: 2px; background: var(--state); }
`;
