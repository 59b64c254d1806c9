// The page's HTML is the same for every proxy. The scripts fill it in.

export const HTML = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Keelway</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="page/style.css">
<script type="module" src="page/main.js"></script>
</head>
<body>
<header><h1>Keelway</h1><span id="about" class="quiet"></span></header>
<main>
<noscript>This page needs JavaScript. <code>keelway status</code> shows the fleet without it.</noscript>
<div id="summary" role="status"></div>
<section id="move" hidden></section>
<dl id="figures"></dl>
<section><h2>Shards</h2><div id="shards"></div></section>
<div class="pair">
<section><h2>Commands a second</h2><figure id="rate" class="card"></figure></section>
<section><h2>Latency</h2><figure id="latency" class="card"></figure></section>
</div>
<section><h2>Failovers and holds</h2><div id="events" class="card"></div></section>
<section><h2>Slow commands <span class="quiet">newest first</span></h2><div id="slow" class="card"></div></section>
<section><h2>Refused commands <span class="quiet">since this proxy started</span></h2><div id="refusals" class="card"></div></section>
<div class="pair">
<section><h2>Hot keys <span class="quiet">sampled, last 10 s</span></h2><div id="hot" class="card"></div></section>
<section><h2>Big values <span class="quiet">from 8 KiB, last 10 min</span></h2><div id="big" class="card"></div></section>
</div>
</main>
</body>
</html>
`;
