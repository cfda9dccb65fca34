// Each part of the page fills its own element, and redraws when the store tells of a change.

import { followServer } from "./base/news.js";
import { emit } from "./base/store.js";
import { mountCanvas } from "./canvas/canvas.js";
import { mountInspector } from "./forms/inspector.js";
import { mountPalette } from "./forms/palette.js";
import { mountTextPane } from "./forms/text_pane.js";
import { mountDock } from "./results/dock.js";
import { takeFrame } from "./results/runs.js";
import { mountAlerts } from "./shell/alerts.js";
import { listenForKeys } from "./shell/commands.js";
import { mountGallery } from "./shell/gallery.js";
import { mountToolbar } from "./shell/toolbar.js";

mountToolbar();
mountAlerts();
mountGallery();
mountPalette();
mountDock();
mountTextPane();
mountInspector();
mountCanvas();
listenForKeys();
emit("catalogue");
emit("view");
followServer(takeFrame);
