const pending = []

/** Registers a way to stop something that a test started. Returns it, for stopping early. */
export function later(stop) {
  pending.push(stop)
  return stop
}

export async function cleanUp() {
  while (pending.length > 0) await pending.pop()()
}
