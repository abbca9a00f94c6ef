import type { Identify } from './gate'

/**
 * Your login goes here. It runs before every token is signed: see docs/make-it-yours.md.
 *
 * Return `{ refuse: 'Sign in first.' }` to turn a request down, or `{ visitor, budget }` to name
 * the visitor and give them their own limits. By default, a visitor is a hash of their address.
 */
export const identify: Identify = ({ anonymous }) => ({ visitor: anonymous })
