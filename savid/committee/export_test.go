package committee

// SetSmallWindow lets a test see with small data how large data is held back.
func SetSmallWindow(c *Client, bytes int) { c.smallWindow = bytes }
