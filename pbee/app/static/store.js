// An open study: its document, its status, and the changes that the server has not saved yet.
//
// Events: "document" after any change of the file, "replaced" if the forms no longer show it, "status", and "queue".

import { ApiError, callApi } from "./api.js";

const TYPING_DELAY_MILLISECONDS = 150;
const RETRY_MILLISECONDS = 1500;

export class StudyStore extends EventTarget {
  status = { stage: "checking" };
  /** The ApiError that holds up the queue, if any. */
  blocker = null;
  isOffline = false;
  #queue = [];
  #callbacks = new Map();
  #sending = null;
  #timer;
  #revision;

  static async open(path) {
    const store = Object.assign(new StudyStore(), { path });
    store.document = await store.call("get-document");
    // Changes that a reload or a stopped server interrupted.
    const stored = JSON.parse(localStorage.getItem(store.document.location));
    store.#queue = stored?.changes.map((change) => ({ ...change, isStructural: true })) ?? [];
    store.#revision = stored?.revision ?? store.document.revision;
    return store;
  }

  get directory() {
    return this.path.split("/").slice(0, -1).join("/");
  }

  get pendingChanges() {
    return this.#queue;
  }

  /** Whether `status` describes the study as the page shows it. */
  get isStatusCurrent() {
    return !this.#queue.length && this.status.revision === this.document.revision;
  }

  call(name, request = {}) {
    return callApi(name, { study: this.path, ...request });
  }

  on(types, listener, signal) {
    for (const type of types.split(" ")) this.addEventListener(type, listener, { signal });
  }

  start() {
    this.#flush();
    this.#watchStatus();
  }

  /**
   * Queue `change`, and resolve once it is saved. Changes of one `group` are the keystrokes in a field.
   * After one that `isStructural`, the forms are built again.
   */
  submit(change) {
    const { promise, resolve, reject } = Promise.withResolvers();
    const last = this.#queue.at(-1);
    if (change.group && last?.group === change.group && last !== this.#sending) this.#finish(last).resolve();
    const id = crypto.randomUUID();
    this.#queue.push({ ...change, id });
    this.#callbacks.set(id, { resolve, reject });
    this.#storeQueue();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#flush(), change.group ? TYPING_DELAY_MILLISECONDS : 0);
    return promise;
  }

  /** Resolve once no change is pending. */
  async waitUntilSaved() {
    this.#flush();
    while (this.#queue.length) await new Promise((resolve) => this.addEventListener("queue", resolve, { once: true }));
  }

  /** Send the pending changes again, to the file as it is now if it had changed on disk. */
  async retry() {
    if (this.blocker?.status === 409) this.#revision = (await this.call("get-document")).revision;
    for (const change of this.#queue) change.isStructural = true;
    this.blocker = null;
    await this.#flush();
  }

  async discard() {
    for (const change of [...this.#queue]) this.#finish(change).resolve();
    this.blocker = null;
    this.#storeQueue();
    this.#setDocument(await this.call("get-document"), true);
  }

  async #flush() {
    while (this.#queue.length && !this.#sending && !this.blocker) {
      const change = (this.#sending = this.#queue[0]);
      try {
        const document = await this.call("change-study", { revision: this.#revision, change });
        const { resolve } = this.#finish(change);
        this.#setDocument(document, change.isStructural);
        resolve();
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        const isInvalid = error.status === 400 && error.problems[0].code !== "write-failed";
        if (isInvalid) this.#finish(change).reject(error);
        else this.blocker = error;
      } finally {
        this.#sending = null;
        this.#storeQueue();
      }
    }
  }

  #finish(change) {
    this.#queue = this.#queue.filter((other) => other !== change);
    const report = (error) => this.dispatchEvent(new CustomEvent("notice", { detail: error.message }));
    const callbacks = this.#callbacks.get(change.id) ?? { resolve() {}, reject: report };
    this.#callbacks.delete(change.id);
    return callbacks;
  }

  #storeQueue() {
    const key = this.document.location;
    if (this.#queue.length)
      localStorage.setItem(key, JSON.stringify({ revision: this.#revision, changes: this.#queue }));
    else localStorage.removeItem(key);
    this.dispatchEvent(new Event("queue"));
  }

  #setDocument(document, isReplaced) {
    this.document = document;
    this.#revision = document.revision;
    this.dispatchEvent(new Event("document"));
    if (isReplaced) this.dispatchEvent(new Event("replaced"));
  }

  async #watchStatus() {
    for (;;) {
      try {
        const timeout = this.status.progress ? 0.3 : 1;
        const status = await this.call("wait-for-status", { version: this.status.version ?? -1, timeout });
        this.status = status.stage ? status : { ...this.status, ...status };
        this.isOffline = false;
        if (this.blocker?.isOffline) await this.retry();
        await this.#adoptExternalChange();
        this.dispatchEvent(new Event("status"));
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        this.isOffline = error.isOffline;
        // Without the file, as when it was deleted, the last result is out of date.
        const result = this.status.result && { ...this.status.result, is_current: false };
        if (!error.isOffline)
          this.status = { stage: "failed", problems: error.problems, result, revision: this.#revision };
        this.dispatchEvent(new Event("status"));
        await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
      }
    }
  }

  async #adoptExternalChange() {
    const revision = this.#revision;
    if (this.#queue.length || this.status.revision === revision) return;
    const document = await this.call("get-document");
    if (this.#queue.length || this.#revision !== revision || document.revision === revision) return;
    this.#setDocument(document, true);
    this.dispatchEvent(new CustomEvent("notice", { detail: "The file changed on disk, and the page now shows it." }));
  }
}
