import { useEffect, useState } from 'react'

/** The time, twice a second. `undefined` until mounted, as the server's clock would not match. */
export function useNow(): number | undefined {
  const [now, setNow] = useState<number>()
  useEffect(() => {
    setNow(Date.now())
    const timer = setInterval(() => setNow(Date.now()), 500)
    return () => clearInterval(timer)
  }, [])
  return now
}
