"""From a diagnosis to findings in words, and to the state that an alert follows."""
