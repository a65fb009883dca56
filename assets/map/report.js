// In a report, each map's element holds its own data.
for (const parent of document.querySelectorAll("[data-scene]")) {
  parent.map = new CanvasMap(parent)
  parent.map.update(JSON.parse(parent.dataset.scene))
}
