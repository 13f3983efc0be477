import { get } from "./api.js";
import { live } from "./live.js";

const WAIT_MS = 200;
const RETRY_MS = 1000;
const OVERDUE_MS = 4000;
const REST_PER_WORK = 2;

class ReadError extends Error {}

/** The polls of one part of the page. They end together, and tell `onProblem` when one falls behind. */
export class Polls {
  #ending = new AbortController();
  #problems = new Map();
  #onProblem;

  constructor(onProblem) {
    this.#onProblem = onProblem;
  }

  get signal() {
    return this.#ending.signal;
  }

  end() {
    this.#ending.abort();
  }

  /**
   * Runs `job(read)` again and again, never twice at once, and less often when it is slow.
   * Returns a function that drops the run under way and starts the next at once.
   */
  every(period_ms, job) {
    let current, timer;
    const run = async () => {
      current?.abort();
      clearTimeout(timer);
      if (this.signal.aborted) return;
      const { signal } = (current = new AbortController());
      const rest_ms = isWorthAsking() ? await this.#attempt(job, period_ms, signal) : WAIT_MS;
      if (!signal.aborted) timer = setTimeout(run, rest_ms);
    };
    this.signal.addEventListener("abort", run);
    queueMicrotask(run);
    return run;
  }

  /** Returns how long to rest. */
  async #attempt(job, period_ms, signal) {
    const note = (problem) => signal.aborted || this.#note(job, problem);
    const read = async (route, query) => {
      try {
        const answer = await get(route, query, signal);
        signal.throwIfAborted();
        return answer;
      } catch (error) {
        throw new ReadError(error.message);
      }
    };
    const began_ms = performance.now();
    const overdue = setTimeout(note, OVERDUE_MS, "The analysis is slow to answer.");
    try {
      await job(read);
      note("");
      return Math.max(period_ms, Math.min(REST_PER_WORK * (performance.now() - began_ms), OVERDUE_MS));
    } catch (error) {
      if (!(error instanceof ReadError)) reportError(error);
      note(error.message);
      return RETRY_MS;
    } finally {
      clearTimeout(overdue);
    }
  }

  #note(job, problem) {
    this.#problems.set(job, problem);
    this.#onProblem([...this.#problems.values()].find(Boolean) ?? "");
  }
}

const isWorthAsking = () => live.state?.samples > 0 && !document.hidden;
