import { vi } from 'vitest'

/** Stops `performance.now`, by which answers and lists age, and gives a way to move it on. Timers run. */
export function stopClock() {
  let now = Math.ceil(performance.now())
  vi.spyOn(performance, 'now').mockImplementation(() => now)
  return (ms) => {
    now += ms
  }
}

/**
 * Takes over every clock and timer, so it must come before the set-up. Time still runs by itself,
 * and the function that this gives moves it on. That goes in small steps, with a `roundTrip` after
 * each if there is one, so that what a timer sends is answered before it can time out.
 */
export function takeClock() {
  vi.useFakeTimers({
    toFake: ['Date', 'performance', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'],
    shouldAdvanceTime: true,
    advanceTimeDelta: 5,
  })
  return async (ms, roundTrip) => {
    for (let left = ms; left > 0; left -= 100) {
      await vi.advanceTimersByTimeAsync(Math.min(left, 100))
      await roundTrip?.()
    }
  }
}
