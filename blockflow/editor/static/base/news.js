// Hearing of what happens without the page: a run's frames, and edits from another program or tab.

import { inTurn, post, Unreachable } from "./api.js";
import { emit, reloadCatalogue, request, state } from "./store.js";

/** @import { Frame } from "./types.js" */

const RETRY_MS = 1000;

/** @param {(frame: Frame) => void} takeFrame */
export async function followServer(takeFrame) {
  for (let serial = -1; ; ) {
    try {
      const news = await post("news", { serial });
      serial = news.serial;
      setConnected(true);
      if (news.frame) takeFrame(news.frame);
      if (news.revision > state.view.revision) inTurn(() => catchUp(news.revision), "news");
    } catch (error) {
      if (error instanceof Unreachable) setConnected(false);
      else reportError(error);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

/** By now the reply to an edit of the page's own may have brought it. @param {number} revision */
async function catchUp(revision) {
  if (revision <= state.view.revision) return;
  await reloadCatalogue(); // It may be a user's Python file that has changed.
  await request("view");
}

/** @param {boolean} isConnected */
function setConnected(isConnected) {
  if (isConnected === state.isConnected) return;
  state.isConnected = isConnected;
  emit("connection");
}
