/**
 * What puts Android's own classes on a device. Nothing here is for tests to call, and any of it
 * may change. Classes are public only so that Robolectric and the rule can reach them.
 */
package io.github.swtee.internal;
